"""The environments of one decision: ReMimo-v0 and ReMimoSounded-v0.

The docstring of `remimo_env.envs` follows an action from `step` to its reward.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.streams import next_keys
from remimo_env.envs.base import AllocationEnv, posed_problem
from remimo_env.envs.batch import Batch
from remimo_env.envs.rendering import render
from remimo_env.envs.scoring import RE, step_info
from remimo_env.envs.settings import Settings, SoundedSettings, shows_keywords
from remimo_env.model.problem import Problem
from remimo_env.model.units import Float32Array


class _OneStepEnv(AllocationEnv):
    """An environment whose episodes have one step. A `Batch` with one row holds its problem and scores its actions."""

    def __init__(self, render_mode: str | None, settings: Settings) -> None:
        super().__init__(render_mode, settings)
        self._batch = Batch(settings)
        self._last_action: np.ndarray | None = None

    @property
    def problem(self) -> Problem:
        return self._batch.problem(0)

    @property
    def true_problem(self) -> Problem:
        return self._batch.true_problem(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Pose the next problem."""
        problem = posed_problem(options)
        super().reset(seed=seed)
        if problem is None:
            self._batch.draw_all(next_keys([self.np_random]))
        else:
            self._batch.pose([0], problem, [self.np_random])
        self._last_action = None
        return self._batch.observations[0].copy(), {}

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        """Score the action, and end the episode."""
        actions = self._batch.checked(action, ())
        scores = self._batch.score(actions)[0]
        if self.render_mode is not None:
            self._last_action = np.array(action)
        observation = self._batch.observations[0].copy()
        reward = scores.item(RE)
        return observation, reward, True, False, step_info(scores)

    def render(self) -> Any:
        """Show the users' beam profiles and, after a step, the power on them."""
        return render(self.render_mode, self._batch.frame(0, self._last_action))


class ReMimoEnv(_OneStepEnv):
    """Share a base station's power over K users and M beams, knowing only the channel statistics.

    ## Observation

    K·N·M + 2 float32 values in [-4, 4]: Ω over the noise per watt in units of 50 dB, in C order, with -4
    for no gain; the budget in units of 25 dB above one watt; and ln(1 + β) / 4.

    ## Action

    K·M + 1 float32 values in [-1, 1]. Entry k·M + m gives user k's beam m the weight exp(7(a + 1)) − 1, and
    the power is shared in proportion to the weights. The last entry sets the total, from nothing at -1 to
    the whole budget at +1, in proportion to exp(2(a + 1)) − 1. Finite values outside the box are clipped.

    On so many values, `PPO("MlpPolicy", env)` stays near uniform power. PPO learns them with
    `remimo_baselines.rl.EquivariantPolicy`, as in examples/paper_ppo.py. `CompactForm` gives a small action.

    ## Reward

    The resource efficiency by the deterministic equivalent, in bit/J/Hz. The info has `se`, `ee`, `rates`
    and `transmit_power_w`.

    ## Start and end

    `reset` draws a problem, or poses `options["problem"]`. The one step terminates the episode. A further
    step scores another action on the same problem.

    ## Arguments

    - `users`, `user_antennas`, `beams`: K, N and M of a scenario; 8, 4 and 128 unless given.
    - `p_max_dbm`, `beta`: a number, or a (low, high) range to draw from uniformly.
    - `channels`: a scenario name, a file or a (drops, K, N, M) array. The last two fix the sizes, but
      from drops of one user each, a pool, `users` different ones are drawn. Or a `Site`, or what `load_site`
      takes: the users then stand outside its held-out ground.
    - `pathloss`: "equal" or "distance", for a scenario or a site. Unless it is given, the scenarios, "munich" and
      "paris" have equal gains, and any other site keeps its traced ones.
    - `noise_w`, `bandwidth_hz`, `power_model`, `panel`: as for `Problem`. A scenario has no panel.
    - `render_mode`: "rgb_array" or "ansi".
    """

    @shows_keywords(Settings)
    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        super().__init__(render_mode, Settings.of(keywords))


class ReMimoSoundedEnv(_OneStepEnv):
    """ReMimo-v0 with Ω as a base station has it: measured with a few noisy pilots.

    ## Observation

    K·N·M + 4 float32 values in [-4, 4]: those of ReMimo-v0, with the measured gains in place of Ω; the pilot power
    in units of 25 dB above one watt, with +4 for exact statistics; and ln(samples) / 4. It holds no true gain.

    ## Action and reward

    As in ReMimo-v0. The reward and the info are those on the true Ω.

    ## Start and end

    `reset` draws the problem that ReMimo-v0 draws with the same seed, or takes the true `options["problem"]`, and
    measures it. `problem` is then what an allocator may see, and `true_problem` what it is scored on. The one step
    terminates the episode.

    ## Arguments

    Those of ReMimo-v0, and:

    - `pilot_dbm`: the pilot power, as a number or a (low, high) range to draw from uniformly. None gives exact Ω.
    - `sounding_samples`: how many independent fades are averaged.
    """

    @shows_keywords(SoundedSettings)
    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        super().__init__(render_mode, SoundedSettings.of(keywords))
