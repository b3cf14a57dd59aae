from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from remimo_baselines import load_agent, make_allocator, problem_set
from remimo_baselines.allocators.agents.files import SHIPPED
from remimo_baselines.allocators.estimators.evidence import estimate, evidence_of, read_once
from remimo_baselines.allocators.estimators.panel_filter import _posterior_mean
from remimo_env import Panel, Problem, evaluate, load_site, sound

NAMES = ("filter", "denoiser", "tracking-filter", "reinforce-sounded")


@pytest.fixture(scope="module")
def in_paris():
    """True and measured problems from outside the held-out ground, at a weak pilot."""
    site, panel, rng = load_site("paris"), Panel(4, 8, 2, 3, 0.7, 6, "sector"), np.random.default_rng(0)
    pool = site.omega(pathloss="equal")[~site.held_out, 0]
    true = [Problem(rng.choice(pool[pool.any(axis=(1, 2))], 8), 3, panel=panel) for _ in range(24)]
    return [(each, sound(each, 0.01, seed=rng)) for each in true]


def mean_share(name, pairs):
    fast, allocator = make_allocator("fast"), make_allocator(name)
    reset = getattr(allocator, "reset", lambda: None)
    return np.mean(
        [evaluate(true, reset() or allocator(seen)).re / evaluate(true, fast(true)).re for true, seen in pairs]
    )


def test_knowing_the_panel_pays_and_the_network_leads(in_paris):
    as_lines = [(true, replace(seen, panel=None)) for true, seen in in_paris]
    shares = {name: mean_share(name, in_paris) for name in NAMES}
    assert all(shares[name] > mean_share(name, as_lines) + 0.02 for name in NAMES)
    assert shares["denoiser"] > shares["filter"] > 0.88


def test_a_line_gets_the_lines_estimate_with_or_without_a_panel(pose):
    seen = sound(pose(sizes=(3, 2, 16)), 0.01, seed=0)
    for name, line in ("filter", make_allocator("filter")), ("denoiser", load_agent(SHIPPED / "denoiser.npz")):
        assert_array_equal(make_allocator(name)(seen), line(seen))
        on_panel = estimate(make_allocator(name).estimator, read_once(replace(seen, panel=Panel(1, 16))))
        assert_array_equal(on_panel, estimate(line.estimator, read_once(seen)))


@pytest.mark.parametrize("name", ["filter", "denoiser"])
def test_an_estimate_follows_the_beams_when_they_are_shifted_or_mirrored(in_paris, name):
    def moved(gains):
        return np.roll(gains.reshape(8, 4, 2, 4, 8)[::-1, :, ::-1, ::-1], (1, 3), (3, 4)).reshape(8, 4, 64)

    evidence, estimator = read_once(in_paris[0][1]), make_allocator(name).estimator
    expected = moved(estimate(estimator, evidence))
    assert_allclose(estimate(estimator, evidence._replace(measured=moved(evidence.measured))), expected, rtol=1e-3)


@pytest.mark.parametrize(("measured", "prior"), [(-1.0, 2.0), (0.3, 0.05), (30.0, 1.0)])
def test_the_posterior_mean_is_its_integral(measured, prior):
    def density(gain):
        return np.exp(-0.5 * ((gain - measured) / 0.7) ** 2 - (gain - max(measured, 0)) / prior)

    mass, moment = (quad(lambda gain, n=n: gain**n * density(gain), 0, 40, points=[1, 29])[0] for n in range(2))
    assert_allclose(_posterior_mean(np.array(measured), np.array(0.7), np.array(prior)), moment / mass, rtol=1e-6)


@given(
    st.tuples(*[st.integers(1, 5)] * 4, st.integers(1, 2)),
    st.floats(-8, 12),
    st.sampled_from([1, 4, 10**6]),
    st.integers(0, 99),
)
def test_any_panel_at_any_pilot_gets_a_feasible_answer_that_is_heard(sizes, log_pilot_w, samples, seed):
    rng, panel = np.random.default_rng(seed), Panel(*sizes[2:])
    omega = 1e-12 * np.exp(4 * rng.normal(size=(*sizes[:2], panel.beams)))
    omega[1:] *= rng.random(omega[1:].shape[:2])[..., None] < 0.7  # Padding, and users without a channel.
    true = Problem(omega, 1, panel=panel)
    for name in "filter", "denoiser":
        assert evaluate(true, make_allocator(name)(sound(true, 10**log_pilot_w, samples, seed))).re >= 0
        estimated = estimate(make_allocator(name).estimator, read_once(sound(true, 10**log_pilot_w, samples, seed)))
        assert np.isfinite(estimated).all() and estimated.min() >= 0 < estimated[0].sum()


@pytest.mark.parametrize("name", ["filter", "denoiser"])
def test_a_user_who_is_far_stronger_than_the_others_is_served(in_paris, name):
    shares = []
    for number, (true, _) in enumerate(in_paris[:8]):
        strong = replace(true, omega=true.omega * (1 + 1e4 * np.eye(8)[number, :, None, None]))
        answer = make_allocator(name)(sound(strong, 0.01, seed=number))
        shares.append(evaluate(strong, answer).re / evaluate(strong, make_allocator("best")(strong)).re)
    assert min(shares) > 0.9


def test_the_second_start_heeds_the_weights_and_survives_silence(in_paris):
    true = replace(in_paris[0][0], user_weights=np.eye(8)[5], omega=in_paris[0][0].omega * 1e3)
    assert_allclose(make_allocator("fast", starts=2)(true), make_allocator("fast")(true), atol=0.02)
    assert not make_allocator("fast", starts=2)(replace(true, omega=0 * true.omega)).any()


@pytest.mark.parametrize("name", ["filter", "denoiser"])
def test_an_estimate_keeps_a_strong_users_nulls(name):
    omega = np.full((1, 2, 16), 1e-6)
    omega[0, 0, 5] = 0
    evidence = read_once(sound(Problem(omega, 1, panel=Panel(4, 4)), 0.03, seed=0))
    estimated = estimate(make_allocator(name).estimator, evidence)
    assert estimated[0, 0, 5] < 1e-11 < 1e-7 < np.delete(estimated, 5).min()


def test_the_filter_keeps_a_strong_users_nulls():
    omega = np.zeros((1, 2, 16))
    omega[0, 0, 5], omega[0, 1] = 1e-6, 1e-20
    evidence = read_once(sound(Problem(omega, 1, panel=Panel(4, 4)), 0.03, seed=0))
    estimated = estimate(make_allocator("filter").estimator, evidence)
    assert np.delete(estimated, 5).max() < 1e-11 < 1e-7 < estimated[0, 0, 5]


@pytest.mark.parametrize("name", ["filter", "denoiser", "tracking-filter"])
def test_the_exact_omega_is_worth_as_much_as_a_nearly_exact_one(name):
    true = [case.problem for case in problem_set("paris", ground="training", pathloss="distance", drops=4)]
    nearly_exact = mean_share(name, [(each, sound(each, 1e3, 10**6, seed=0)) for each in true])
    assert mean_share(name, [(each, each) for each in true]) == pytest.approx(nearly_exact, abs=0.005)
    assert nearly_exact > 0.995


def test_the_filter_expects_a_path_to_spread_sideways_more_than_up_and_down():
    measured = np.full((8, 8), 1.5)
    measured[4, 4] = 10
    evidence = evidence_of(measured.reshape(1, 1, 64), 1, 2, Panel(8, 8))
    estimated = estimate(make_allocator("filter").estimator, evidence).reshape(8, 8)
    assert estimated[4, 5] > 1.1 * estimated[5, 4]
