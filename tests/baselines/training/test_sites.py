import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import gamma

from remimo_baselines import benchmark, load_agent, problem_set
from remimo_baselines.allocators.agents.files import SHIPPED, read_agent
from remimo_baselines.allocators.estimators.evidence import evidence_of
from remimo_baselines.allocators.estimators.site_denoiser import Memory, memorise
from remimo_baselines.cli.app import main
from remimo_baselines.training.random_sites import draw_users
from remimo_env import Panel, load_site

pytest.importorskip("torch")
SMALL = "--planar 2x4x2 --users 3 --user-antennas 2 --pilot-dbm 0,10"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("remimo_baselines.training.validation._PROBLEMS", 24)


def test_the_memory_gives_the_posterior_mean_of_its_users():
    rng = np.random.default_rng(0)
    known, measured = 1e-12 * rng.random((7, 2, 4)), 1e-12 * rng.random((3, 2, 4)) + 1e-13
    # The memory counts 5 samples as 4.
    logs = gamma.logpdf(measured[:, None], 4, scale=(known + 1e-13) / 4).sum(axis=(2, 3))
    recalled, _ = Memory(memorise(known, Panel(2, 2))).recall(evidence_of(measured, 1e-13, 5))
    assert_allclose(1e-13 * recalled, np.tensordot(softmax(logs, axis=1), known, 1), rtol=1e-4)


def test_the_memory_leaves_out_whom_it_is_told_to():
    known = 1e-12 * np.random.default_rng(0).random((2, 2, 4))
    memory, evidence = Memory(memorise(known, Panel(2, 2))), evidence_of(known + 1e-13, 1e-13, 50)
    assert_allclose(1e-13 * memory.recall(evidence, left_out=np.eye(2, dtype=bool))[0], known[::-1], rtol=1e-4)


def test_the_users_of_random_sites_stand_below_the_station():
    rng, column = np.random.default_rng(0), Panel(16, 1)
    gains = np.mean([draw_users(rng, column, 8, 1) for _ in range(40)], axis=(0, 1, 2))
    # Row beam r points to the zenith whose cosine is r / 8, so those from 9 on point down.
    assert gains[9:].sum() > 2 * gains[1:8].sum()


def test_an_agent_learns_a_site_without_its_held_out_ground_and_keeps_to_its_panel(tmp_path, capsys):
    line = f"train denoiser --start denoiser --channels munich {SMALL} --out mine --steps"
    assert main(f"{line} 400".split()) == main(f"{line} 404 --resume".split()) == 0
    header, arrays = read_agent(tmp_path / "mine" / "agent.npz")
    site, panel = load_site("munich"), Panel(2, 4, 2)
    assert (header["site"], Panel(**header["panel"]), header["start"]) == ("munich", panel, "denoiser")
    users = (site.omega(panel, 2, "equal").reshape(-1, 32) / 1e-12).astype(np.float32)
    remembered = {row.tobytes() for row in Memory(arrays["memory"]).users}
    assert len(remembered) > 1500 and remembered <= {row.tobytes() for row in users[~site.held_out]}

    posed = {"users": 3, "user_antennas": 2, "pilot_dbm": 3, "p_max_dbm": 30}
    results = benchmark(["mine", "denoiser"], problem_set("munich", panel=panel, drops=150, **posed))
    assert results.compare("mine", "denoiser")["low"] > 0
    other_sizes = problem_set(
        "paris", panel=panel, users=1, user_antennas=5, pathloss="distance", pilot_dbm=20, drops=2
    )
    assert benchmark("mine", other_sizes).summary["mine"]["share_of_mm"]["mean"] > 0.9
    with pytest.raises(ValueError, match="learned the beams of munich"):
        load_agent("mine")(problem_set("munich", panel=Panel(4, 4), **posed)[0].problem)
    assert main(["bench", "-a", "mine", "--suite", "sounded-v1"]) == 1
    assert "has no panel" in capsys.readouterr().err


def test_a_pool_with_a_panel_is_learned_too_and_a_users_line_network_stays_one(tmp_path):
    np.savez("pool.npz", omega=load_site("paris").omega(Panel(2, 4, 2), 2)[:60])
    shutil.copy(SHIPPED / "denoiser.npz", "line.npz")
    for start, kind in ("denoiser", "denoiser-site"), ("line.npz", "denoiser"):
        assert (
            main(f"train denoiser --start {start} --channels pool.npz {SMALL} --steps 4 --out {kind}-run".split()) == 0
        )
        assert read_agent(tmp_path / f"{kind}-run" / "agent.npz")[0]["kind"] == kind


def test_training_on_random_sites_learns(tmp_path):
    assert main(["train", "denoiser", "--wide", "--panels", "--steps", "240", "--out", "wide"]) == 0
    curve = np.loadtxt(tmp_path / "wide" / "curve.csv", delimiter=",", skiprows=1)
    assert curve[-1, 2] > curve[0, 2] + 0.01
