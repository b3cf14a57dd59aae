"""Policies as allocators."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import numpy as np

from remimo_baselines.allocators.agents.compact import compact_spaces
from remimo_baselines.policies.blueprints import Blueprint, Wrap, read_blueprint
from remimo_baselines.policies.case_env import Answer, CaseEnv, Decided, space_of
from remimo_baselines.policies.models import Predictions, check_normalisation, is_model
from remimo_baselines.policies.stacks import freeze_statistics, is_a, layers, single_spaces
from remimo_baselines.wrappers import CompactForm
from remimo_env import Problem
from remimo_env.envs.actions import action_space
from remimo_env.envs.observations import MobileSpace, ObservationSpace
from remimo_env.model.fairness import Step
from remimo_env.model.units import FloatArray

Policy = Callable[[Any], Any]


def policy_allocator(policy: Any, env: Any = None, *, wrap: Wrap | None = None) -> "PolicyAllocator":
    """Turn a policy into an entry for `benchmark`, which steps it in its wrappers through each problem or episode.

    The result can also be called with a single problem, as any allocator can.

    Args:
        policy: A model with `predict`, or a function from observation to action. The function gets a batch of one
            from a vector environment, and returns an array or a tensor. Its `reset()`, if any, starts each episode.
        env: In place of `wrap`, the environment that the policy was trained on; a model's own, if left out. It may
            have remimo's wrappers, monitors, wrappers that change only rewards, `VecNormalize` and `VecFrameStack`.
            Its statistics are taken as they are at this call, and it is not changed.
        wrap: Gets a bare environment that plays one case, and returns it in any wrappers: Gymnasium's, single or
            vector, or a `VecEnv`. Each episode gets a new stack, whose running statistics are frozen, and which is
            closed afterwards.

    Raises:
        ValueError: `env` has another wrapper, or the model is known to lack one.

    Example:
        >>> import numpy as np
        >>> from remimo_baselines import CompactForm, benchmark, policy_allocator
        >>> results = benchmark(policy_allocator(lambda observation: np.zeros(5), wrap=CompactForm), "small-v1")
    """
    model = policy if is_model(policy) else None
    if model is None and not callable(policy):
        raise ValueError(
            "the policy must be a function from observation to action, or a model with predict(), "
            f"got {type(policy).__name__}"
        )
    if wrap is not None:
        if env is not None or not callable(wrap):
            raise ValueError("give either env, or as wrap a function that puts an environment into its wrappers")
        return PolicyAllocator(policy, wrap, _trained_space(model))
    if env is None:
        env = getattr(model, "env", None)
    if model is not None:
        check_normalisation(model, layers(env))
    if env is None:
        return PolicyAllocator(policy, _wrap_for_spaces(model), _trained_space(model))
    blueprint = read_blueprint(env)
    if blueprint.unknown:
        raise ValueError(
            f"cannot build {' or '.join(blueprint.unknown)} again without a guess. Give a function that builds all "
            "of the wrappers: policy_allocator(policy, wrap=lambda env: YourWrapper(env))"
        )
    return PolicyAllocator(policy, blueprint.wrap, _fixed_space(blueprint))


class PolicyAllocator:
    """A policy with its wrappers.

    Args:
        policy: A function or a model.
        wrap: Puts an environment into the wrappers.
        space: That of the bare environment, if the policy fits no other.
    """

    def __init__(self, policy: Any, wrap: Wrap, space: ObservationSpace | None) -> None:
        self.__name__ = getattr(policy, "__name__", type(policy).__name__)
        self._model = policy if is_model(policy) else None
        self._policy: Policy = Predictions(policy) if is_model(policy) else policy
        self._wrap = wrap
        self._space = space

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts for a single problem."""
        if isinstance(problem, Step):
            raise ValueError(
                "on episodes, policy_allocator gives an entry for benchmark only, because wrappers must see each "
                "reward; in a loop of your own, step the environment with the policy itself"
            )
        return self.first_decision(problem)

    def check_problem(self, problem: Problem) -> None:
        """Raise ValueError if the policy cannot be shown problems of this kind."""
        with self._started(self._bare(problem)):
            pass

    def first_decision(self, problem: Problem) -> FloatArray:
        """Return the watts for the first problem of a case. Nothing is scored, so no wrapper gets a reward."""
        env = self._bare(problem)
        with suppress(Decided):
            self._play(env)
        power_w, _ = env.answers[0]
        return power_w

    def play_episode(self, episode: Any, answers: list[Answer]) -> None:
        """Play a case, and add each step's answer to the list. If this raises an error, some step has none."""
        env = self._bare(episode.problem, episode)
        try:
            self._play(env)
        except BaseException:
            answers += env.answers[: episode.steps - 1]
            raise
        answers += env.answers

    def _bare(self, problem: Problem, episode: Any = None) -> CaseEnv:
        if self._space is None:
            return CaseEnv(space_of(problem), problem, episode)
        _check_fit(self._space, problem)
        return CaseEnv(self._space, problem, episode)

    def _play(self, env: CaseEnv) -> None:
        if hasattr(self._policy, "reset"):
            self._policy.reset()
        with self._started(env) as (stack, observation):
            ended = False
            while not ended:
                action = _for_stack(self._policy(observation), stack, observation)
                # A `VecEnv` has one flag for the end, and Gymnasium has two.
                observation, _, *ends, _ = stack.step(action)
                ended = env.done or any(ends)
        if not env.done:
            raise ValueError(f"a wrapper ends the episode after {len(env.answers)} steps, before its last one")

    @contextmanager
    def _started(self, env: CaseEnv) -> Iterator[tuple[Any, Any]]:
        """Give a new stack, and its first observation."""
        stack = self._wrap(env)
        if not hasattr(stack, "step") or getattr(stack, "num_envs", 1) != 1:
            raise ValueError("wrap must return the one environment that it gets, in its wrappers")
        with closing(stack):
            for layer in layers(stack)[:-1]:
                freeze_statistics(layer)
                # A loaded `VecNormalize` has the space of its training.
                if is_a(layer, "VecNormalize") and isinstance(layer.observation_space, ObservationSpace):
                    _check_fit(layer.observation_space, env.problem)
            if self._model is not None:
                check_normalisation(self._model, layers(stack))
                _check_spaces(self._model, stack)
            observation = stack.reset() if is_a(stack, "VecEnv") else stack.reset()[0]
            if not env.was_reset:
                raise ValueError("wrap must wrap the environment that it gets, in this process, and not make another")
            yield stack, observation


def _fixed_space(blueprint: Blueprint) -> ObservationSpace | None:
    return None if blueprint.fits_any_size else blueprint.space


def _trained_space(model: Any) -> ObservationSpace | None:
    """Return the space of the bare environment that a model is tied to, if there is a model and it tells."""
    if isinstance(getattr(model, "observation_space", None), ObservationSpace):
        return model.observation_space
    with suppress(ValueError):  # The model may have no environment, or a closed one.
        return _fixed_space(read_blueprint(getattr(model, "env", None)))
    return None


def _wrap_for_spaces(model: Any) -> Wrap:
    """Return the wrapper that a model's spaces call for. A function has no spaces, and gets none."""
    if not hasattr(model, "action_space"):
        return _unwrapped
    space = model.observation_space
    if (space, model.action_space) == compact_spaces():
        return CompactForm
    if isinstance(space, ObservationSpace) and model.action_space == action_space(*space.sizes.allocation):
        return _unwrapped
    raise ValueError(
        "a wrapper has changed the model's observations or actions; load it with that wrapper, "
        "as in PPO.load(path, env=wrapped), or give it as policy_allocator(model, wrap=...)"
    )


def _unwrapped(env: CaseEnv) -> CaseEnv:
    return env


def _check_fit(space: ObservationSpace, problem: Problem) -> None:
    if isinstance(problem, Step) and not isinstance(space, MobileSpace):
        raise ValueError(
            "a policy of a one-step task cannot see the users' weights in episodes; "
            "train it on ReMimoMobile-v0, or score it on single problems, such as those of sounded-v1"
        )
    try:
        space.split(problem)
    except ValueError as error:
        keywords = "users={}, user_antennas={}, beams={}".format(*space.sizes)
        raise ValueError(
            f"{error}. A policy fits only problems with the environment's keywords, such as {keywords}; "
            'for a curve over sizes, see "At other sizes" in the manual'
        ) from None


def _check_spaces(model: Any, stack: Any) -> None:
    for name, given in zip(("observation_space", "action_space"), single_spaces(stack), strict=True):
        own = getattr(model, name, given)
        if own != given:
            raise ValueError(
                f"the model's {name} is {_in_short(own)}, but its wrappers give {_in_short(given)} on these problems; "
                "it needs the wrappers, the task and the sizes that it was trained with"
            )


def _in_short(space: Any) -> str:
    """A `Box` would print each of its bounds, if they differ."""
    if not hasattr(space, "low"):
        return " ".join(str(space).split())
    return f"a Box of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"


def _for_stack(action: Any, stack: Any, observation: Any) -> Any:
    """Return a policy's action as a stack takes it: in NumPy, and as a batch of one for a vector environment."""
    shape = single_spaces(stack)[1].shape
    if shape is None or hasattr(observation, "detach"):  # The action has parts, or the stack works on tensors.
        return action
    if isinstance(action, tuple) and not all(map(np.isscalar, action)):
        raise ValueError("the policy must return the action alone, but it returned a tuple")
    if hasattr(action, "detach"):
        tensor = action.detach().cpu()
        action = (tensor.float() if str(tensor.dtype) == "torch.bfloat16" else tensor).numpy()  # NumPy lacks that type.
    array = np.array(action)  # A copy, since some wrappers write into the action.
    if array.shape not in (shape, (1, *shape)):
        raise ValueError(f"the policy's action must have shape {shape}, got {array.shape}")
    return array.reshape((1, *shape) if hasattr(stack, "num_envs") else shape)
