import json
from pathlib import Path

import pytest

from remimo_baselines import benchmark, load_results
from remimo_baselines.evaluation.report.built_ins import describe_built_ins

pytestmark = pytest.mark.usefixtures("no_plots", "write")


def as_stored_by(release, folder):
    """Turn a run of today into one of an earlier release, in which `reinforce` was called `ppo`."""
    journal = Path(folder, "journal.jsonl")
    header, *lines = journal.read_text().replace("reinforce", "ppo").splitlines(keepends=True)
    header = json.loads(header) | {"format_version": 3 if release == "1.4.0" else 2}
    del header["settings"]["built_in"]
    header["settings"]["remimo"] = header["versions"]["remimo"] = release
    journal.write_text("".join([f"{json.dumps(header)}\n", *lines]))


def test_a_journal_says_which_entries_are_built_in(small, flat):
    flat.__qualname__ = "wmmse"
    entries = {"wmmse": flat, "seeds": ["mm:safeguard=false,max_iterations=5", "fast"], "mixed": ["fast", flat]}
    benchmark(entries, small(drops=1), out="run")
    assert load_results("run").settings["built_in"] == {"seeds": entries["seeds"]}


@pytest.mark.parametrize(("release", "is_ours"), [("1.2.0", False), ("1.3.0", True)])
def test_a_name_is_built_in_from_the_release_that_brought_it(small, release, is_ours):
    seeds = ["mm:safeguard=false,max_iterations=5", "fast"]
    benchmark({"wmmse": "wmmse", "seeds": seeds}, small(drops=1), out="old")
    as_stored_by(release, "old")
    benchmark("greedy", small(drops=1), out="new")
    for results in load_results("old"), load_results("new", "old"):
        assert ("wmmse" in results.settings["built_in"]) == is_ours
        assert results.settings["built_in"]["seeds"] == seeds


@pytest.mark.parametrize("entries", [None, ["reinforce", "sb3-ppo"], ["ppo=reinforce", "sb3-ppo"]])
def test_a_run_of_ppo_opens_and_resumes_under_that_name(small, entries):
    whole = benchmark(["reinforce", "sb3-ppo"], small(drops=2), out="old")
    as_stored_by("1.4.0", "old")
    (table,) = describe_built_ins(load_results("old").settings["built_in"])
    assert table.rows[0][0] == "ppo" and "plain policy gradient" in table.rows[0][1]
    assert "EquivariantPolicy" in table.rows[1][1]
    journal = Path("old/journal.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    resumed = benchmark(entries, small(drops=2), out="old", resume=True)
    assert resumed.summary["ppo"]["re"] == whole.summary["reinforce"]["re"]
