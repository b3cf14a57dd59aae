import gymnasium
import numpy as np
import pytest

from remimo_baselines import benchmark, load_results, problem_set
from remimo_env import Panel, Site, evaluate_precoders, load_site, monte_carlo, precoders
from remimo_env.envs.settings import Settings


def rows_of(omega):
    return {user.tobytes() for user in np.reshape(omega, (-1, *np.shape(omega)[-2:]))}


@pytest.mark.parametrize("name", ["munich", "paris"])
def test_no_position_of_a_benchmark_is_ever_drawn_by_an_environment_or_by_training(name):
    site = load_site(name)
    held, free = (rows_of(site.omega(pathloss="equal")[mask]) for mask in (site.held_out, ~site.held_out))
    cases = [*problem_set(f"{name}-v1"), *problem_set(name, drops=50, p_max_dbm=30)]
    assert len(scored := rows_of([case.true_problem.omega for case in cases])) > 400 and scored <= held - free

    envs = gymnasium.make_vec("remimo_env:ReMimoSounded-v0", 500, channels=name)
    envs.reset(seed=0)
    assert len(drawn := rows_of([each.omega for each in envs.true_problems])) > 1500 and drawn <= free

    from remimo_baselines.training.tasks import environment_task, split

    parts = [task.draw(np.random.default_rng(0), 200) for task in split(environment_task(channels=name, pilot_dbm=5))]
    trained, validated = (rows_of([decision.true_problem.omega for decision in part]) for part in parts)
    assert trained | validated <= free and not trained & validated


def test_an_environment_takes_a_site_or_its_file_with_any_panel(arrays, tmp_path):
    site, panel = Site(**arrays()), Panel(2, 4, 2)
    site.save(tmp_path / "site.npz")
    for channels in site, tmp_path / "site.npz":
        env = gymnasium.make("ReMimo-v0", channels=channels, panel=panel, users=3, user_antennas=2, pathloss="distance")
        assert env.unwrapped.decode_observation(env.reset(seed=0)[0]).panel == panel
        assert rows_of(env.unwrapped.problem.omega) <= rows_of(site.omega(panel, 2, "distance"))


def test_a_benchmark_on_a_site_samples_its_paths(arrays):
    problems = problem_set(Site(**arrays()), users=2, drops=1, p_max_dbm=30, pilot_dbm=20)
    case, power = problems[0], np.full((2, 64), 1 / 128)
    (row,) = benchmark(lambda problem: power, problems, monte_carlo_samples=30).rows
    on_paths = evaluate_precoders(case.true_problem, precoders(power, case.problem.panel), case.samples(30)).re
    assert row.monte_carlo_re == pytest.approx(on_paths, rel=1e-9)
    assert on_paths != pytest.approx(monte_carlo(case.true_problem, power, 30, 0, "instantaneous").re)
    assert np.allclose((np.abs(case.links.matrices(1)) ** 2).sum(axis=0), case.true_problem.omega[1], atol=1e-20)


def test_what_a_site_cannot_give_is_refused(arrays):
    site = Site(**arrays(20))
    with pytest.raises(ValueError, match="only 5 positions on the site's held-out ground are covered"):
        problem_set(site)
    with pytest.raises(ValueError, match=r"only 0 positions outside .* -140 dB"):
        gymnasium.make("ReMimo-v0", channels=Site(**arrays(20) | {"gains": 1e-4 * site.gains}), pathloss="distance")
    with pytest.raises(ValueError, match="give another panel"):
        gymnasium.make("ReMimo-v0", channels=site, beams=128)


def test_a_site_without_paths_or_places_is_told_so(arrays):
    with pytest.raises(ValueError, match="no path at all"):
        problem_set(Site(**arrays() | {"gains": 0 * arrays()["gains"]}))
    nowhere = Site(**arrays() | {"positions_m": np.zeros((200, 3))})
    with pytest.raises(ValueError, match="same x and y"):
        problem_set(nowhere)
    assert len(problem_set(nowhere, ground="all")) == 120


def test_each_ground_gives_its_own_users_and_its_own_run(arrays, tmp_path, monkeypatch):
    monkeypatch.setattr("remimo_baselines.evaluation.report.files._plots", lambda results: {})
    site = Site(**arrays(60))
    everywhere = np.ones(60, bool)
    for ground, mask in ("held-out", site.held_out), ("training", ~site.held_out), ("all", everywhere):
        problems = problem_set(site, ground=ground, drops=80, p_max_dbm=30, pathloss="equal")
        assert rows_of([case.problem.omega for case in problems]) == rows_of(site.omega(pathloss="equal")[mask])
        results = benchmark("uniform", problem_set(site, ground=ground, drops=1), out=tmp_path / ground)
        assert f"on {ground} ground" in results.headline
    with pytest.raises(ValueError, match='ground is "held-out" and "all"'):
        load_results(tmp_path / "held-out", tmp_path / "all")
    with pytest.raises(ValueError, match='ground was "training" and is now "held-out"'):
        benchmark("uniform", problem_set(site, drops=1), out=tmp_path / "training", resume=True)
    with pytest.raises(ValueError, match="did you mean 'held-out'"):
        problem_set(site, ground="heldout")
    with pytest.raises(ValueError, match="ground applies to a site"):
        problem_set(ground="all")


def test_a_benchmark_works_out_omega_only_where_its_users_stand(arrays):
    site, huge = Site(**arrays(25_000, paths=1)), Panel(32, 64, 2)
    assert problem_set(site, panel=huge, drops=2)[11].problem.omega.shape == (8, 4, 4096)
    with pytest.raises(ValueError, match=r"thin the site to 16,384 positions or fewer.*--spacing-m"):
        gymnasium.make("ReMimo-v0", channels=site, panel=huge)


@pytest.mark.parametrize("name", ["munich", "made up"])
def test_validation_takes_whole_squares(arrays, name):
    site = load_site(name) if name == "munich" else Site(**arrays(6000))
    omega, squares = site.omega(pathloss="equal"), np.floor(site.positions_m[:, :2] / site.split.square_m)
    square_of = {user.tobytes(): tuple(square) for user, square in zip(omega, squares, strict=True)}
    parts = Settings(channels=site, pathloss="equal").source.split()
    trained, validated = ({square_of[row] for row in rows_of(part.tracks)} for part in parts)
    assert not trained & validated
    assert len(validated) / len(trained) == pytest.approx(1 / 7, rel=0.25)
