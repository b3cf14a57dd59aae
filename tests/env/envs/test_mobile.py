import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import gmean

from remimo_env import PowerModel, evaluate
from remimo_env.channels.files.save import save_channels

ID, SMALL = "remimo_env:ReMimoMobile-v0", {"users": 3, "user_antennas": 2, "beams": 8, "steps": 6}
TRACKS = 1e-12 * np.random.default_rng(0).random((5, 4, 2, 1, 3))


def make(**settings):
    return gymnasium.make(ID, **settings).unwrapped


def play(env, seed=0, action_seed=0):
    """Yield the true problem of each step, and what the step returns."""
    env.reset(seed=seed)
    env.action_space.seed(action_seed)
    terminated = False
    while not terminated:
        true_problem = env.true_problem
        result = env.step(env.action_space.sample())
        terminated = result[2]
        yield true_problem, *result


@pytest.mark.parametrize("settings", [{}, SMALL | {"pilot_dbm": None, "steps": 1}])
def test_gymnasium_checker_passes(settings):
    check_env(make(**settings))


def test_the_mean_reward_is_the_fair_re_of_the_infos():
    env = make(**SMALL, p_max_dbm=40, beta=2, power_model=PowerModel(3, 0.5, 4))
    problems, _, rewards, terminated, truncated, infos = zip(*play(env), strict=True)
    sums = np.cumsum([info["rates"] for info in infos], axis=0)
    consumed_w = 3 * np.mean([info["transmit_power_w"] for info in infos]) + 8
    assert_allclose(np.mean(rewards), 3 * (gmean(1 + sums[-1]) - 1) * (1 / consumed_w + 2 / 38) / 6)
    assert (terminated, truncated) == ((False,) * 5 + (True,), (False,) * 6)
    assert_allclose(
        [problem.user_weights for problem in problems[1:]], gmean(1 + sums[:-1], 1)[:, None] / (1 + sums[:-1])
    )


def test_one_user_and_one_step_earn_the_re():
    env = make(users=1, steps=1)
    env.reset(seed=0)
    true_problem, action = env.true_problem, np.linspace(-1, 1, 129)
    assert_allclose(env.step(action)[1], evaluate(true_problem, env.decode_action(action)).re, rtol=1e-12)
    with pytest.raises(gymnasium.error.ResetNeeded, match="has ended"):
        env.step(action)


def test_the_observation_holds_all_that_the_reward_depends_on():
    env, sums, powers = make(**SMALL), 0, []
    for step, (_, observation, _, _, _, info) in enumerate(play(env), 1):
        sums, decoded = sums + info["rates"], env.decode_observation(observation)
        powers.append(info["transmit_power_w"] / decoded.p_max_w)
        assert_allclose(np.exp(4 * observation[-5]) / decoded.user_weights - 1, sums, rtol=1e-4)
        assert_allclose(
            observation[[-7, -6, -4]], [np.log1p(step) / 4, *np.log2(1 + np.array([step / 6, np.mean(powers)]))], 1e-6
        )
        assert_allclose(decoded.sounding.measured, env.problem.sounding.measured, rtol=3e-6)
        assert_array_equal(env.observation_space.encode(env.problem), observation)
        assert_array_equal(env.problem.user_weights, env.true_problem.user_weights)


def test_motion_and_noise_do_not_depend_on_the_actions():
    one, other = ([observation for _, observation, *_ in play(make(**SMALL), 0, seed)] for seed in range(2))
    assert_array_equal(np.array(one)[:, :-7], np.array(other)[:, :-7])
    assert not np.array_equal(one, other)
    assert not np.array_equal(one[0][:48], one[1][:48])


def test_a_bad_action_loses_no_step():
    env, twin = make(**SMALL), make(**SMALL)
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match="NaN"):
        env.step(np.full(25, np.nan))
    assert env.step(np.zeros(25))[1] == twin.step(np.zeros(25))[1]


def test_given_tracks_are_played_in_order_from_an_array_or_a_file(tmp_path):
    save_channels(tmp_path / "tracks.npz", TRACKS)
    for channels in TRACKS, tmp_path / "tracks.npz":
        env = make(channels=channels)
        played = {np.array([problem.omega for problem, *_ in play(env, seed)]).tobytes() for seed in range(30)}
        assert played == {track.tobytes() for track in TRACKS}
    assert len(list(play(make(channels=TRACKS, steps=2)))) == 2


def test_tracks_of_one_user_each_are_a_pool():
    played = np.array([problem.omega for problem, *_ in play(make(channels=TRACKS[:, :, :1], users=5))])
    assert {user.tobytes() for user in played.swapaxes(0, 1)} == {user.tobytes() for user in TRACKS[:, :, 0]}


def test_a_pool_of_tracks_leaves_out_its_silent_users():
    pool = TRACKS[:, :, :1] * np.array([1, 0, 1, 0, 1]).reshape(5, 1, 1, 1, 1)
    env = make(channels=pool, users=3)
    assert all(problem.omega.all() for seed in range(5) for problem, *_ in play(env, seed))
    with pytest.raises(ValueError, match="only 3 of the pool's users have a channel"):
        make(channels=pool, users=4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"speed_kmh": -1}, "speed_kmh must not be negative"),
        ({"speed_kmh": 1e9}, "past the limit"),
        ({"steps": 0}, "steps must be a whole number"),
        ({"step_s": 0}, "step_s must be positive"),
        ({"channels": TRACKS[0]}, "tracks must have shape"),
        ({"channels": TRACKS, "steps": 5}, "have only 4"),
        ({"channels": TRACKS, "speed_kmh": 30}, "their own motion"),
        ({"channels": TRACKS * 1e12}, "absurd SNR"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        make(**settings)


def test_gymnasiums_own_vector_environment_serves_it():
    envs, single = gymnasium.make_vec(ID, 2, **SMALL), make(**SMALL)
    envs.reset(seed=0)
    single.reset(seed=1)
    assert [envs.step(np.zeros((2, 25)))[1][1] for _ in range(6)] == [single.step(np.zeros(25))[1] for _ in range(6)]


def test_the_frames_of_a_video_differ_and_have_one_even_size():
    env = make(render_mode="rgb_array", **SMALL | {"steps": 2})
    env.reset(seed=0)
    frames = [env.render(), *(env.render() for _ in play(env))]
    assert {frame.shape for frame in frames} == {(640, 960, 3)}
    assert len({frame.tobytes() for frame in frames}) == 3
