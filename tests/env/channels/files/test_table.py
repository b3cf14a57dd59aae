import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from remimo_env import load_omega
from tests.env.channels.files.writing import refusal

OMEGA = np.random.default_rng(0).random((2, 3, 1, 4)) * 1e-12
HEADER = "user,antenna,beam,gain\n"


@given(
    columns=st.permutations(["drop", "user", "antenna", "beam", "gain", "note"]),
    first=st.sampled_from([0, 1]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " .", " ,"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    title=st.sampled_from([[], ["# Ω of 名"], ['Kanäle, "gain" per user; beam'], ["sep=;", ""]]),
    quote=st.sampled_from(["{}", '"{}"', " {} "]),
    random=st.randoms(),
)
def test_any_way_of_saving_loads_the_same(
    tmp_path_factory, columns, first, encoding, dialect, newline, case, title, quote, random
):
    delimiter, mark = dialect
    rows = [[""] * 6, []]
    for index, gain in np.ndenumerate(OMEGA):
        cells = dict(zip(["drop", "user", "antenna", "beam"], np.add(index, first), strict=True))
        cells |= {"gain": str(gain).replace(".", mark), "note": "größer"}
        rows.append([quote.format(cells[name]) for name in columns])
    random.shuffle(rows)
    lines = title + [delimiter.join(row) for row in [[quote.format(case(name)) for name in columns], *rows]]
    path = tmp_path_factory.mktemp("table") / "omega.csv"
    path.write_bytes(newline.join(lines).encode(encoding, "replace"))
    assert_array_equal(load_omega(path), OMEGA)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER, "empty"),
        ("user,antenna,beam,gain_db\n0,0,0,-120\n", "lacks gain"),
        ("user,antenna,beam,gain,gain\n0,0,0,1,2\n", "twice"),
        (HEADER + "0,0,0,1\n0,0,1,1\n0,0,0,2\n", "lines 2 and 4 are duplicates"),
        (HEADER + "0,0,0,1\n0,0,2,1\n", "missing, first user 0, antenna 0, beam 1"),
        (HEADER + "0,0,0,1\n0,0,1,1\n1,0,0,1\n", "missing, first user 1, antenna 0, beam 1"),
        (HEADER + "0,0,0,\n", "line 2: the gain is missing"),
        (HEADER + "0,0,0\n", "line 2 has 3 cells"),
        (HEADER + "0,0,0,1,5\n", "line 2 has 5 cells"),
        (HEADER + "1,0,0,1\n", "all must start at 0 or all at 1"),
        (HEADER + "0,0,0.5,1\n", "whole number"),
        (HEADER + "0,0,0,nan\n", "NaN"),
        (HEADER + "0,0,0,1+2i\n", "not a real number"),
        (HEADER + "0,0,0,-120\n", "look like dB"),
        (HEADER + "0,0,1e9,1\n", "past the limit"),
        (HEADER + "0,0,0,1e-12\n0,0,1,2e-1", "truncated"),
        (HEADER + '0,0,0,"1,234"\n', "thousands separator"),
        ("user;antenna;beam;gain\n0;0;0;1.5\n0;0;1;1,5\n", "mix decimal points and commas"),
        ("drop," + HEADER + "0,0,0,0,1\n9999,255,31,4095,1\n", "past the limit"),
        ("x" * 300_000, "past the limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    (tmp_path / "omega.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load_omega(tmp_path / "omega.csv")


def test_columns_between_spaces_are_read_as_numpy_saves_them(tmp_path):
    table = [(*index, gain) for index, gain in np.ndenumerate(OMEGA)]
    np.savetxt(tmp_path / "omega.txt", table, header="drop user antenna beam gain")
    assert_array_equal(load_omega(tmp_path / "omega.txt"), OMEGA)
    assert "do not apply to a long table" in refusal(tmp_path / "omega.txt", axes="km")


def test_a_title_that_names_the_columns_is_no_header(tmp_path):
    (tmp_path / "omega.csv").write_text(f"The gain by user antenna and beam\n{HEADER}0,0,0,2e-12\n")
    assert load_omega(tmp_path / "omega.csv").item() == 2e-12


@pytest.mark.parametrize(("form", "is_read"), [(".12f", False), (".13f", False), (".14f", True), (".0e", True)])
def test_gains_need_three_digits_unless_they_have_an_exponent(tmp_path, form, is_read):
    gains = [1.26e-10, *[2.34e-12] * 200, *[4e-14] * 55]  # The peak alone has three digits in any of the forms.
    path = tmp_path / "omega.csv"
    path.write_text(HEADER + "".join(f"0,0,{beam},{gain:{form}}\n" for beam, gain in enumerate(gains)))
    if is_read:
        assert load_omega(path).ravel().tolist() == [float(f"{gain:{form}}") for gain in gains]
    else:
        assert "scientific notation" in refusal(path)
