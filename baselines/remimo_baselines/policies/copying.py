"""Copy some wrappers of a stack around a stand-in for its environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium

from remimo_baselines.policies.forms import Form
from remimo_baselines.policies.layers import is_a, is_wrapper, name_of
from remimo_baselines.policies.replica import Replica
from remimo_baselines.policies.snapshot import Snapshot
from remimo_baselines.policies.stand_ins import HiddenReward, StandIn, VecEnvStandIn, VectorStandIn

# Other vector wrappers may hold a buffer for each row, so they get the problem in as many rows as in training.
_ANY_NUMBER_OF_ROWS = ("VecNormalize", "NormalizeObservation")


def copy_stack(
    stack: Sequence[Any],
    kept: Sequence[Any],
    form: Form,
    hidden: Sequence[Any] = (),
    substitutes: Mapping[int, Any] | None = None,
) -> Replica:
    """Return a replica with frozen copies of the `kept` layers.

    Args:
        stack: All layers, from the outside in.
        kept: The wrappers to copy.
        form: What the stand-in shows.
        hidden: Reward wrappers that cannot be copied. The wrappers outside them must not read the reward.
        substitutes: What to put in place of the objects with these ids.
    """
    stand_in = StandIn(form, is_wrapped=bool(kept))
    rows = _rows_needed(stack[0], kept)
    substitutes = dict(substitutes or {})
    top: Any = stand_in
    for layer in reversed(stack):
        if _is_among(layer, kept):
            top = layer
            continue
        if _is_among(layer, hidden):
            top = HiddenReward(top, name_of(layer))
        elif is_a(layer, "VecEnv") and not is_wrapper(layer):
            top = VecEnvStandIn(top, rows)
        elif isinstance(layer, gymnasium.vector.VectorEnv) and not is_wrapper(layer):
            top = VectorStandIn(top, rows)
        # Whatever refers to a layer that is left out gets the next one further in.
        substitutes[id(layer)] = top
    replica, copies = Snapshot((Replica(top, stand_in, rows), kept), substitutes).copy()
    for wrapper in copies:
        _freeze_statistics(wrapper)
        if is_a(wrapper, "VecEnvWrapper"):
            wrapper.num_envs = rows
    return replica


def _is_among(layer: Any, layers: Sequence[Any]) -> bool:
    return any(layer is each for each in layers)


def _rows_needed(outermost: Any, kept: Sequence[Any]) -> int:
    if isinstance(outermost, gymnasium.Env):
        return 0
    vector_wrappers = [layer for layer in kept if not isinstance(layer, gymnasium.Env)]
    if all(name_of(layer) in _ANY_NUMBER_OF_ROWS for layer in vector_wrappers):
        return 1
    return outermost.num_envs


def _freeze_statistics(wrapper: Any) -> None:
    attributes = vars(wrapper)
    of_observations = attributes.get("obs_rms", {})
    if not isinstance(of_observations, Mapping):
        of_observations = {"all": of_observations}
    for statistics in of_observations.values():
        if getattr(statistics, "count", 1) < 1:
            raise ValueError(f"{name_of(wrapper)} has seen no observation; give the one that the policy trained with")
        statistics.update = _ignore
    if "return_rms" in attributes:
        attributes["return_rms"].update = _ignore
    for switch in ("training", "update_running_mean"):
        if attributes.get(switch) is True:
            attributes[switch] = False


def _ignore(values: Any) -> None:
    """Stand in for the update of frozen statistics."""
