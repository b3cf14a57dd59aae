import json

import pytest

SMALL = "solve --users 3 --user-antennas 2 --beams 16"


def test_the_proof_stands_beside_the_allocators_result(run):
    solved = json.loads(run(f"{SMALL} -a uniform --certify --gap 0.001 --json").out)
    best = json.loads(run(f"{SMALL} --json").out)
    proof = solved["proof"]
    assert best["allocator"] == "best" and "proof" not in best
    assert proof["proven"] and solved["re"] < best["re"] <= proof["upper_re"] <= 1.001 * best["re"]
    printed = " ".join(run(f"{SMALL} -a uniform --certify --gap 0.001").out.split())
    percent = float(printed.split("uniform is at most ")[1].split("%")[0])
    assert 0 <= percent - 100 * (1 - solved["re"] / proof["upper_re"]) < 0.01
    assert "Proven: no allocation" in printed and "The search found" in printed


def test_at_the_papers_size_it_says_that_the_gap_stays_open(run):
    printed = " ".join(run("solve --certify --seconds 0.01").out.split())
    assert "The gap stays open" in printed and "Proven:" not in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [("--gap 0.1", "add --certify"), ("--certify --steps 3", "episode"), ("--certify --seconds 0", "--seconds")],
)
def test_options_that_cannot_work_are_refused(run, options, message):
    assert message in run(f"{SMALL} {options}", status=1).err
