import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import problem_set
from remimo_env import Panel, estimate_omega, load_omega, load_samples
from tests.env.channels.files.writing import WRITERS, cells, fading, write

H = fading(2, 3, 2, 12, 7)
PANEL = Panel(2, 3, 2)


def omegas(problems):
    return [case.problem.omega for case in problems]


@pytest.mark.parametrize("name", WRITERS)
def test_the_samples_are_the_files_in_any_layout(tmp_path, name):
    path = write(tmp_path, name, H=np.stack([H.real, H.imag]).transpose(4, 0, 5, 1, 3, 2))
    assert_array_equal(load_samples(path, axes="mcsdnk"), H, strict=True)
    assert_array_equal(load_samples(path, axes="mcsdnk", count=3), H[..., [0, 2, 4]])


def test_a_case_keeps_a_copy_of_its_own_drop():
    samples = H.copy()
    problems = problem_set(samples, p_max_dbm=30, pilot_dbm=10)
    samples[:] = 0
    assert_array_equal([case.samples(count=200, seed=1) for case in problems], H)
    assert_allclose(problems[1].true_problem.omega, estimate_omega(H[1], "knms"))


def test_a_pools_case_has_the_samples_of_the_users_that_were_drawn():
    pool = H.reshape(6, 1, 2, 12, 7) * np.array([0, 1, 1, 0, 1, 1])[:, None, None, None, None]
    for case in problem_set(pool, users=3, drops=5, p_max_dbm=30):
        assert_array_equal(case.samples(), pool[case.given_rows, 0])
        assert_allclose(estimate_omega(case.samples(), "knms"), case.problem.omega)


def test_a_panels_samples_come_in_its_own_order_and_remember_it(tmp_path):
    listed = np.einsum("dknprcs->dkncrps", H.reshape(2, 3, 2, 2, 2, 3, 7)).reshape(H.shape)
    path = write(tmp_path, "v5.mat", H=listed, G=np.einsum("dknms,mb->dknbs", H, PANEL.basis))
    for samples in (
        load_samples(path, "H", "dknms", basis=PANEL, port_order="crp"),
        load_samples(path, "G", "dknbs", basis=PANEL),
    ):
        assert_allclose(samples, H)
        problems = problem_set(2 * samples[1:], p_max_dbm=30)
        assert problems[0].problem.panel == PANEL
        assert_allclose(omegas(problems), 4 * estimate_omega(H[1:], "dknms", PANEL))
    assert isinstance(np.abs(samples).mean(), float)
    assert_allclose(omegas(problem_set(H, p_max_dbm=30, panel=PANEL)), estimate_omega(H, "dknms", PANEL))
    with pytest.raises(ValueError, match="read for the panel 2x3x2"):
        problem_set(samples, panel=Panel(3, 4))


@pytest.mark.parametrize("keywords", [{}, {"gain_db": -100, "basis": PANEL, "port_order": "pcr"}])
def test_users_with_fewer_antennas_or_samples_keep_their_omega(tmp_path, keywords):
    path = write(tmp_path, "v7.mat", H=cells([H[0, 0], H[0, 1, :1], H[0, 2, ..., :3], np.zeros((0, 0))]))
    samples, omega = (load(path, "H", "k:nms", **keywords) for load in (load_samples, load_omega))
    assert samples.count(axis=4)[0, :, 0, 0].tolist() == [7, 7, 3, 7]
    (case,) = problem_set(samples, p_max_dbm=30)
    assert_allclose(case.problem.omega, omega[0], atol=1e-24)
    assert_array_equal(case.samples().mask, samples.mask[0])
    assert_array_equal(case.samples().data, samples.data[0])


@pytest.mark.parametrize(("paths", "snapshots", "count"), [(23, 1, 200), (5, 3, 201), (250, 2, 500)])
def test_paths_fade_and_keep_their_omega_exactly(tmp_path, paths, snapshots, count):
    path = write(tmp_path, "plain.npz", a=fading(2, 2, 8, paths, snapshots))
    samples = load_samples(path, axes="knmps")
    assert samples.shape == (1, 2, 2, 8, count)
    assert_allclose(estimate_omega(samples, "dknms"), load_omega(path, axes="knmps"))


def test_two_equal_paths_fade_as_their_phases_are_uniform(tmp_path):
    path = write(tmp_path, "plain.npz", a=np.exp(1j * np.arange(3000))[:, None, None] * np.ones((1, 2)))
    gains = np.abs(load_samples(path, axes="dmp", count=1)) ** 2  # 2 + 2 cos of the difference of the phases
    assert (gains.mean(), gains.var()) == pytest.approx((2, 2), rel=0.05)


@pytest.mark.parametrize(("values", "axes"), [(np.abs(H[..., 0]), "dknm"), (H, "tknms"), (np.eye(4), "mm")])
def test_a_file_without_samples_says_so(tmp_path, values, axes):
    with pytest.raises(ValueError, match="no drops of complex channels: use load_omega"):
        load_samples(write(tmp_path, "plain.npz", H=values), axes=axes)


def test_bad_arrays_and_episodes_are_refused():
    with pytest.raises(ValueError, match=r"as load_samples gives them, got \(3, 2, 12, 7\)"):
        problem_set(H[0])
    with pytest.raises(ValueError, match="user 1 in drop 0 hold NaN"):
        problem_set(H * np.array([1, np.nan, 1])[:, None, None, None])
    with pytest.raises(ValueError, match="this is an episode"):
        problem_set(steps=2, drops=1, users=2, beams=8)[0].samples()
