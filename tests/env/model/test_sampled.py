import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import make_allocator, problem_set
from remimo_env import Panel, PowerModel, Problem, evaluate, evaluate_precoders, monte_carlo, precoders
from tests.env.channels.files.writing import by_hand_rates, fading

H = fading(3, 2, 8, 11)
PROBLEM = Problem(np.full((3, 2, 8), 1e-12), 2.0, beta=0.7, power_model=PowerModel(4, 0.5, 3), user_weights=[1, 2, 3])


def scaled(matrices, watts):
    total = sum((np.abs(each) ** 2).sum(axis=(-2, -1)).mean() for each in matrices)
    return [each * np.sqrt(watts / total) for each in matrices]


@pytest.mark.parametrize("shapes", [[(8, 1), (8, 3), (8, 2)], [(11, 8, 2), (8, 1), (8, 0)], [(8, 0), (8, 1), (8, 0)]])
def test_the_rates_are_those_of_a_plain_loop(shapes, monkeypatch):
    monkeypatch.setattr("remimo_env.model.sampled.BLOCK_ENTRIES", 64)
    matrices = scaled([fading(*shape, seed=seed + 1) for seed, shape in enumerate(shapes)], 1.5)
    metrics, rates = evaluate_precoders(PROBLEM, matrices, H), by_hand_rates(H, matrices)
    assert_allclose(metrics.rates, rates, rtol=1e-10)
    consumed_w, most_w = 4 * np.array([1.5, 2]) + 8 * 0.5 + 3
    assert metrics.re == pytest.approx(rates @ [1, 2, 3] * (1 / consumed_w + 0.7 / most_w), rel=1e-10)
    assert metrics.ee == pytest.approx(1e7 * rates.sum() / consumed_w, rel=1e-10)
    assert metrics.transmit_power_w == pytest.approx(1.5)


@pytest.mark.parametrize("watts", [1e-9, 1, 1e20])
def test_one_user_with_a_matched_filter_has_the_closed_form(watts):
    h = np.einsum("ns,ms->nms", [np.ones(11), np.zeros(11), 1j * np.ones(11)], H[0, 0])  # Its rank is one.
    matched = np.sqrt(watts) * (H[0, 0].conj() / np.linalg.norm(H[0, 0], axis=0)).T[..., None]
    problem = Problem(np.full((1, 3, 8), 1e-12), watts)
    snrs = watts * 2 * (np.abs(H[0, 0]) ** 2).sum(axis=0) / problem.noise_w
    assert evaluate_precoders(problem, [matched], h[None]).se == pytest.approx(np.log1p(snrs).mean() / np.log(2), 1e-10)


def test_masked_samples_do_not_count():
    matrices = scaled(list(fading(3, 8, 2, seed=1)), 1)
    masked = np.ma.array(H.copy())
    masked[1, ..., 4:] = np.ma.masked
    expected = by_hand_rates([H[0], H[1, ..., :4], H[2]], matrices)
    assert_allclose(evaluate_precoders(PROBLEM, matrices, masked).rates, expected, rtol=1e-10)


@pytest.mark.parametrize("panel", [None, Panel(2, 2, 2)])
def test_on_the_models_fades_it_is_monte_carlo(panel):
    case = problem_set(np.abs(H[None, ..., 0]) ** 2, p_max_dbm=30, pilot_dbm=10, panel=panel)[0]
    power_w = make_allocator("proportional")(case.problem)
    found = evaluate_precoders(case.true_problem, precoders(power_w, panel), case.samples(300, seed=5))
    assert_allclose(found.rates, monte_carlo(case.true_problem, power_w, 300, 5, "instantaneous").rates, rtol=1e-9)


def test_beams_that_fade_together_give_a_fifth_more_than_the_de_says():
    rng = np.random.default_rng(0)
    departures = np.radians(rng.uniform(-60, 60, (8, 6, 1)) + rng.normal(0, 2, (8, 6, 6)))
    arrivals = rng.uniform(-np.pi, np.pi, (8, 6, 6))
    sent, received = (
        np.exp(1j * np.pi * np.sin(each)[..., None] * range(n)) for each, n in ((departures, 64), (arrivals, 2))
    )
    samples = np.einsum("dkpm,dkpn,dkps->dknms", sent, received, fading(8, 6, 6, 100))
    on_samples, on_fades = [], []
    for case in problem_set(samples, p_max_dbm=40):
        power_w = make_allocator("fast")(case.problem)
        by_de = evaluate(case.problem, power_w).se
        on_samples.append(evaluate_precoders(case.problem, precoders(power_w), case.samples()).se / by_de)
        on_fades.append(monte_carlo(case.problem, power_w, 100, interference="instantaneous").se / by_de)
    print(np.mean(on_samples), np.mean(on_fades))
    assert np.mean(on_samples) == pytest.approx(1.2, abs=0.05)
    assert np.mean(on_fades) < 1.08


FEASIBLE = scaled(list(fading(3, 8, 2)), 2)


@pytest.mark.parametrize(
    ("matrices", "samples", "cause"),
    [
        (scaled(FEASIBLE, 2.001), H, r"send 2\.001 W on average, over the budget of 2 W"),
        (scaled([fading(11, 8, 1)] * 3, 3), H, "send 3 W"),
        (FEASIBLE[:2], H, "each of the 3 users, got 2"),
        ([each.T for each in FEASIBLE], H, r"user 0 must have shape \(8, streams\)"),
        ([np.zeros((10, 8, 1))] * 3, H, r"\(11, 8, streams\), got \(10, 8, 1\)"),
        ([*FEASIBLE[:2], np.full((8, 1), np.inf)], H, "user 2 must be finite"),
        (FEASIBLE, H.transpose(0, 3, 1, 2), r"\(3, 2, 8, S\), got \(3, 11, 2, 8\)"),
        (FEASIBLE, H[..., :0], "must have shape"),
        (FEASIBLE, H * np.nan, "samples must be finite"),
    ],
)
def test_bad_input_is_refused_with_its_cause(matrices, samples, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate_precoders(PROBLEM, matrices, samples)


def test_single_precision_may_round_over_the_budget():
    assert evaluate_precoders(PROBLEM, [np.complex64(each * (1 + 1e-6)) for each in FEASIBLE], H).se > 0
