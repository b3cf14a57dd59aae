import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, dft

from remimo_baselines import problem_set
from remimo_env import Panel, Problem, precoders, sound

PANEL = Panel(2, 3, 2)
POOL = 1e-12 * np.random.default_rng(0).random((6, 1, 2, 12))


def test_the_basis_is_the_two_dimensional_dft_within_each_polarisation():
    one = np.kron(dft(2, "sqrtn"), dft(3, "sqrtn"))
    assert_allclose(PANEL.basis, block_diag(one, one), atol=1e-15)
    assert_allclose(precoders(4 * np.eye(1, 12, 7), PANEL)[0][:, 0], 2 * np.r_[np.zeros(6), one[:, 1]], atol=1e-15)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Panel(0, 8), "rows must be a whole number"),
        (lambda: Panel(4, 8, 3), "polarisations is 3"),
        (lambda: Panel(100, 100), "past the limit of 4,096"),
        (lambda: Panel(4, 8, vertical_spacing=0), "vertical_spacing must be positive"),
        (lambda: Panel(4, 8, downtilt_deg=96), "from -90 to 90"),
        (lambda: Panel(4, 8, element="sectr"), "did you mean 'sector'"),
        (lambda: Problem(POOL[0], 1, panel=(2, 3, 2)), "must be a remimo_env.Panel"),
        (lambda: Problem(POOL[0], 1, panel=Panel(2, 3)), "2x3x1 .* has 6 beams, but omega has 12"),
        (lambda: gymnasium.make("ReMimo-v0", channels=POOL, panel=Panel(2, 3)), "has 6 beams"),
        (lambda: gymnasium.make("ReMimo-v0", beams=12, panel=PANEL), "are a line"),
    ],
)
def test_a_bad_panel_is_refused_with_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_problem_keeps_its_panel():
    problem = Problem(POOL[0], 1, panel=PANEL)
    cases = [problem_set(channels=each, users=2, panel=PANEL, pilot_dbm=5)[0] for each in (POOL, POOL[:, None])]
    kept = [sound(problem, 0.1), pickle.loads(pickle.dumps(problem)), *(case.problem for case in cases)]
    assert {each.panel for each in kept} == {PANEL}


@pytest.mark.parametrize("task", ["ReMimo-v0", "ReMimoSounded-v0", "ReMimoMobile-v0"])
def test_an_environment_tells_its_panel(task):
    env = gymnasium.make(task, channels=POOL[:, None] if "Mobile" in task else POOL, users=2, panel=PANEL).unwrapped
    decoded = env.decode_observation(env.reset(seed=0)[0])
    assert decoded.panel == env.problem.panel == env.true_problem.panel == PANEL


def test_a_posed_problem_may_lack_the_panel_but_not_have_another():
    env = gymnasium.make("ReMimoSounded-v0", channels=POOL, panel=PANEL).unwrapped
    env.reset(options={"problem": Problem(POOL[0], 1)})
    assert env.problem.panel == PANEL
    with pytest.raises(ValueError, match="cannot hold the problem's panel"):
        env.reset(options={"problem": Problem(POOL[0], 1, panel=Panel(3, 4))})


def test_a_panel_comes_back_from_an_environments_json(tmp_path):
    np.savez(tmp_path / "pool.npz", omega=POOL)
    spec = gymnasium.make("ReMimo-v0", channels=str(tmp_path / "pool.npz"), panel=PANEL).spec
    assert gymnasium.make(EnvSpec.from_json(spec.to_json())).observation_space.constants.panel == PANEL
