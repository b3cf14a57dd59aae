import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from remimo_env import load_omega
from tests.env.channels.files.writing import fading, refusal

GAINS = np.random.default_rng(0).random((4, 6)) * 1e-12 * (np.arange(6) > 0)
SNAPSHOTS = fading(4, 6)
TITLES = [[], ["Kanäle, drop 3"], ["Carrier;3500", ""], ["# 4 6"], ["% K = 4"], ["beam 1 beam 2 beam 3"]]


@settings(max_examples=120)
@given(
    beams=st.sampled_from([2, 6]),
    is_complex=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    dialect=st.sampled_from([(",", "."), (", ", "."), *((each, mark) for each in ";\t| " for mark in ".,")]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(TITLES),
    header=st.sampled_from([None, "{}", "beam{}"]),
    label=st.sampled_from([None, "{}", "UE{}"]),
    quote=st.sampled_from(["{}", '"{}"']),
)
def test_any_way_of_saving_loads_the_same(
    tmp_path_factory, beams, is_complex, encoding, dialect, newline, title, header, label, quote
):
    delimiter, mark = dialect
    values = (SNAPSHOTS if is_complex else GAINS)[:, :beams]
    rows = [[str(value).strip("()").replace("j", "i").replace(".", mark) for value in row] for row in values.tolist()]
    if header:
        rows.insert(0, [header.format(beam + 1) for beam in range(beams)])
    if label:
        names = ["user"] * bool(header) + [label.format(user) for user in range(4)]
        rows = [[name, *row] for name, row in zip(names, rows, strict=True)]
    lines = title + [delimiter.join(map(quote.format, row)) for row in rows]
    path = tmp_path_factory.mktemp("matrix") / "omega.txt"
    path.write_bytes(newline.join(lines).encode(encoding))
    expected = np.abs(np.fft.fft(values, norm="ortho")) ** 2 if is_complex else values
    assert_allclose(load_omega(path, axes="km")[0, :, 0], expected, rtol=1e-12)


@pytest.mark.parametrize("keywords", [{}, {"delimiter": ",", "header": "a b", "footer": "end"}, {"fmt": "%16.7e"}])
def test_numpys_text_needs_axes(tmp_path, keywords):
    np.savetxt(tmp_path / "omega.txt", GAINS.T, **keywords)
    assert "bare matrix, give axes" in refusal(tmp_path / "omega.txt")
    assert_allclose(load_omega(tmp_path / "omega.txt", axes="mk")[0, :, 0], GAINS)
    np.savetxt(tmp_path / "omega.txt", GAINS[0], **keywords)
    assert_allclose(load_omega(tmp_path / "omega.txt", axes="m").ravel(), GAINS[0])


@pytest.mark.parametrize("form", ["%.18e", " %.9e %+.9ej" * 6, "%.9e + %.9ej," * 6])
def test_numpys_complex_text_is_read(tmp_path, form):
    np.savetxt(tmp_path / "h.txt", SNAPSHOTS, form)
    assert_allclose(load_omega(tmp_path / "h.txt", axes="kb")[0, :, 0], np.abs(SNAPSHOTS) ** 2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("0 1\n0.5 0.25\n", [[0, 1], [0.5, 0.25]]),
        (",0,1\n0,0.5,2\n", [[0.5, 2]]),
        (",a,b\n0,0.5,2\n", [[0.5, 2]]),
        (";;;\n;;1,5;2;\n\n;;3;4,5;\n", [[1.5, 2], [3, 4.5]]),
        ("user 1\t0.5\t2\nuser 2\t3\t4\n", [[0.5, 2], [3, 4]]),
    ],
)
def test_normalised_values_are_told_from_labels(tmp_path, text, expected):
    (tmp_path / "omega.csv").write_text(text)
    assert_array_equal(load_omega(tmp_path / "omega.csv", axes="km")[0, :, 0], expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("no numbers\n", "no row of numbers"),
        ("1e-12,2e-12\n1e-12,2e-12,3e-12\n", "line 1 has 2 cells"),
        ("1e-12,,3e-12\n1e-12,2e-12,3e-12\n", "line 1: the value is missing"),
        ("x,2e-12\n1e-12,2e-12\n", "line 1: the value 'x'"),
        ("1e-12,2e-12,3e-12\nx,2e-12,3e-12\n", "line 2: the value 'x'"),
        ("1.5e-12W,2.5e-12W\n1e-12,2e-12\n", "line 1: the value '1.5e-12W'"),
        ("#N/A,#N/A\n1e-12,2e-12\n", "must be finite"),
        ("1e-12 2e-12\n# drop 2\n1e-12 2e-12\n", "line 2 has text between two matrices"),
        ("1,5E-12\n2,5E-12\n", "decimal comma"),
        ("1 2 3 4\n0.5 0.1 0.2 0.3\n", "labels or values"),
        ("1e-12 2e-12\n1e-12 2e-1", "truncated"),
        ("0.000000000002 0.000000000013\n", "scientific notation"),
        ("0.000002+0.000001i 0.000001-0.000003i\n", "scientific notation"),
        ("-120 -130\n", "look like dB"),
        ("1e-12 2e-12\n" * 10**5, "line 258: user 257 is past the limit of 256; for a pool"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_doubtful_matrix_is_refused(tmp_path, text, cause):
    (tmp_path / "omega.txt").write_text(text)
    assert cause in refusal(tmp_path / "omega.txt", axes="km")
