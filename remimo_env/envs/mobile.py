"""ReMimoMobile-v0."""

from typing import Any

from numpy.typing import ArrayLike

from remimo_env.channels.sources.routes import RouteSource
from remimo_env.envs.base import AllocationEnv, NoProblemYetError, posed_problem
from remimo_env.envs.episodes import Episode
from remimo_env.envs.rendering import RENDER_METADATA, Frame, render
from remimo_env.envs.scoring import step_info
from remimo_env.envs.settings import MobileSettings, shows_keywords
from remimo_env.envs.street_map import StreetMap
from remimo_env.model.problem import Problem
from remimo_env.model.units import Float32Array, FloatArray


class ReMimoMobileEnv(AllocationEnv):
    """Serve moving users fairly over an episode, from a new noisy measurement of Ω at each step.

    ## Observation

    K·N·M + 8 + K float32 values in [-4, 4]: those of ReMimoSounded-v0; ln(1 + t) / 4 and log2(1 + t / T) after t of
    T steps; ln(g) / 4; log2(1 + the mean transmit power so far / the budget); and ln(weight) / 4 of each user. With
    b a user's rates summed so far, g is the geometric mean of 1 + b over the users, and the weight is g / (1 + b).

    ## Action

    As in ReMimo-v0.

    ## Reward

    The step's rise in U = K (g − 1) (1 / mean consumed power + β / P_tot). The mean reward of an episode is its fair
    RE, in bit/J/Hz. The info has the step's `se`, `ee`, `rates` and `transmit_power_w`.

    ## Start and end

    `reset` draws the users, the budget, β and the pilot power. Motion and noise never depend on the actions. The last
    step terminates the episode, nothing truncates it, and a further step is an error.

    ## Arguments

    Those of ReMimoSounded-v0, and:

    - `speed_kmh`: a number, or a (low, high) range to draw each user's speed from.
    - `steps`: T. It is 50 for a scenario or a site unless given, and the whole length of given tracks.
    - `step_s`: seconds from one step to the next.
    - `channels`: a scenario name; your own tracks, as an (episodes, steps, K, N, M) array or a file; or a site.

    ## On a site

    Each user starts at a random covered position. It takes the shortest way over covered neighbours to a random
    destination, and then to the next. Between two positions, Ω is their linear blend. The routes cross all of the
    ground, the held-out squares too. `positions_m` says where the users are, and the picture shows them on the map.
    """

    metadata = RENDER_METADATA | {"render_fps": 10}

    @shows_keywords(MobileSettings)
    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        super().__init__(render_mode, MobileSettings.of(keywords))
        self._running: Episode | None = None
        self._frame: Frame | None = None

    @property
    def problem(self) -> Problem:
        return self._episode.problem

    @property
    def true_problem(self) -> Problem:
        return self._episode.true_problem

    @property
    def positions_m(self) -> FloatArray | None:
        """(K, 3) where the users of the posed problem are, or None without a site. No allocator sees this."""
        if not isinstance(self._settings.source, RouteSource):
            return None
        return self._episode.positions_m

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Start an episode."""
        posed_problem(options, known=())  # This task has no options, so the call only refuses any that are given.
        super().reset(seed=seed)
        self._running = Episode(self._settings, self.np_random)
        self._frame = None
        return self._running.batch.observations[0].copy(), {}

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        """Send the action's power, and let the users move."""
        episode = self._episode
        actions = episode.batch.checked(action, ())
        scores = episode.batch.score(actions)[0]
        # The picture is taken before the users move on, and kept only if the step succeeds.
        frame = None if self.render_mode is None else self._frame_now(action)
        reward = episode.move_on(scores)
        self._frame = frame
        return episode.batch.observations[0].copy(), reward, episode.done, False, step_info(scores)

    def render(self) -> Any:
        """Show the last step's beams with the power on them, and each user's mean rate so far."""
        episode = self._episode
        frame = self._frame or self._frame_now(None)
        title = f"Step {episode.played} of {episode.steps}: fair RE so far {episode.fair_re:.4g} bit/J/Hz"
        return render(self.render_mode, frame._replace(title=title, mean_rates=episode.mean_rates))

    def _frame_now(self, action: ArrayLike | None) -> Frame:
        frame = self._episode.batch.frame(0, action)
        source = self._settings.source
        users_m = self._episode.positions_m
        if not isinstance(source, RouteSource) or users_m is None:
            return frame
        return frame._replace(street_map=StreetMap(source.site, source.mean_gains, users_m))

    @property
    def _episode(self) -> Episode:
        if self._running is None:
            raise NoProblemYetError
        return self._running
