"""ReMimo-v0."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.streams import next_keys
from remimo_env.envs.actions import action_space, decode_action, encode_action
from remimo_env.envs.distribution import ProblemDistribution
from remimo_env.envs.observations import ObservationSpace
from remimo_env.envs.rendering import RENDER_METADATA, check_render_mode, render
from remimo_env.envs.slots import RE, Slots, info_of, posed_problem
from remimo_env.model.problem import Problem
from remimo_env.model.units import Float32Array, FloatArray


class ReMimoEnv(gymnasium.Env[Any, Any]):
    """Share a base station's power over K users and M beams, knowing only the channel statistics.

    ## Observation

    K·N·M + 2 float32 values in [-4, 4]: Ω over the noise per watt in units of 50 dB, in C order, with -4
    for no gain; the budget in units of 25 dB above one watt; and ln(1 + β) / 4.

    ## Action

    K·M + 1 float32 values in [-1, 1]. Entry k·M + m gives user k's beam m the weight exp(7(a + 1)) − 1, and
    the power is shared in proportion to the weights. The last entry sets the total, from nothing at -1 to
    the whole budget at +1, in proportion to exp(2(a + 1)) − 1. Finite values outside the box are clipped.

    ## Reward

    The resource efficiency by the deterministic equivalent, in bit/J/Hz. The info has `se`, `ee`, `rates`
    and `transmit_power_w`.

    ## Start and end

    `reset` draws a problem, or poses `options["problem"]`. The one step terminates the episode. A further
    step scores another action on the same problem.

    ## Arguments

    - `users`, `user_antennas`, `beams`: K, N and M of a scenario; 8, 4 and 128 unless given.
    - `p_max_dbm`, `beta`: a number, or a (low, high) range to draw from uniformly.
    - `channels`: a scenario name, a file or a (drops, K, N, M) array. The last two fix the sizes.
    - `pathloss`: "equal" or "distance", for a scenario.
    - `noise_w`, `bandwidth_hz`, `power_model`: as for `Problem`.
    - `render_mode`: "rgb_array" or "ansi".
    """

    metadata = RENDER_METADATA
    observation_space: ObservationSpace

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self.render_mode = check_render_mode(render_mode)
        distribution = ProblemDistribution(**settings)
        self._slots = Slots(distribution, 1)
        self._shape = distribution.sizes[::2]
        self._last_action: np.ndarray | None = None
        self.observation_space = distribution.observation_space
        self.action_space = action_space(*self._shape)

    @property
    def problem(self) -> Problem:
        """The problem that is posed."""
        return self._slots.problem(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Pose the next problem."""
        problem = posed_problem(options)
        super().reset(seed=seed)
        if problem is None:
            self._slots.draw_all(next_keys([self.np_random]))
        else:
            self._slots.pose([0], problem)
        self._last_action = None
        return self._slots.observations[0].copy(), {}

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        """Score the action, and end the episode."""
        scores = self._slots.score(self._slots.checked(action, ()))[0]
        if self.render_mode is not None:
            self._last_action = np.array(action)
        return self._slots.observations[0].copy(), scores.item(RE), True, False, info_of(scores)

    def render(self) -> Any:
        """Show the users' beam profiles and, after a step, the power on them."""
        return render(self.render_mode, self.problem, self._last_action)

    def encode_action(self, power_w: ArrayLike) -> Float32Array:
        """Return the action for a feasible (K, M) allocation of the posed problem."""
        return encode_action(power_w, self._shape, self.problem.p_max_w)

    def decode_action(self, action: ArrayLike) -> FloatArray:
        """Return the (K, M) watts that an action stands for in the posed problem."""
        return decode_action(action, self._shape, self.problem.p_max_w)

    def decode_observation(self, observation: ArrayLike) -> Problem:
        """Return the problem that any observation of this environment holds, to float32 accuracy."""
        return self.observation_space.decode(observation)
