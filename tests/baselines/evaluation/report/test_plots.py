import re

import matplotlib

from remimo_baselines import Results
from remimo_baselines.evaluation.report.files import write_report
from remimo_baselines.evaluation.running.rows import Row


def made_up(names, seconds=(1e-3,) * 6, **settings):
    """Results with one problem for each time. An entry's share is 0.01 below that of the one before it."""
    rows = [
        Row(drop, drop, 30.0, name, 1 - 0.01 * rank, 1, 1, 1, 1, 1, 1, 1, time, None, None, "")
        for rank, name in enumerate(names)
        for drop, time in enumerate(seconds)
    ]
    return Results("made up", rows, {"allocators": dict.fromkeys(names, ""), "built_in": {}, **settings})


def test_the_users_settings_of_matplotlib_do_not_count(tmp_path, monkeypatch):
    def pdfs_written():
        write_report(made_up(["a_b"]), tmp_path)
        return [path.read_bytes() for path in sorted(tmp_path.glob("*.pdf"))]

    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")
    theirs = {"text.usetex": True, "savefig.bbox": "tight", "font.size": 20, "pdf.use14corefonts": True}
    with matplotlib.rc_context(theirs):
        written = pdfs_written()
        assert {name: matplotlib.rcParams[name] for name in theirs} == theirs
    assert written == pdfs_written()
    assert [float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf)[1]) for pdf in written] == [3.48 * 72] * 2
