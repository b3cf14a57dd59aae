"""Which wrappers of a stack matter to a policy, and the making of their replica."""

import pickle
from collections.abc import Mapping
from typing import Any

import gymnasium
from gymnasium import vector

from remimo_baselines.policies.forms import Form, Full
from remimo_baselines.policies.layers import (
    ask,
    form_of,
    is_a,
    is_bystander,
    is_remote,
    is_wrapper,
    layers,
    name_of,
    remote_wrappers,
    single_spaces,
)
from remimo_baselines.policies.replica import TRIAL_SCORES, Replica
from remimo_baselines.policies.snapshot import Snapshot, muted
from remimo_baselines.policies.stand_ins import StandIn, VecEnvStandIn, VectorStandIn
from remimo_env.envs.observations import ObservationSpace

# Other vector wrappers may hold a buffer for each row, so they get the problem in as many rows as in training.
_ANY_NUMBER_OF_ROWS = ("VecNormalize", "NormalizeObservation")
_RECODERS = (
    *(gymnasium.ObservationWrapper, gymnasium.ActionWrapper),
    *(vector.VectorObservationWrapper, vector.VectorActionWrapper),
)


def changers(env: Any) -> list[str]:
    """Name the wrappers, in any process, that change observations or actions, or cannot be shown not to."""
    found = layers(env)
    return [name_of(layer) for layer in found if _changes(layer)] + _remote_changers(found[-1])


def replicate(env: Any, changers_only: bool = False) -> Snapshot:
    """Return the snapshot of a `Replica` of a stack, or raise ValueError that names the wrappers in the way.

    A trial cannot prove that a wrapper changes nothing. So all but the bystanders are copied, unless `changers_only`.
    """
    found = layers(env)
    core, matters = found[-1], _changes if changers_only else _may_change
    form, remote = _remote_form(core), _remote_changers(core) if changers_only else remote_wrappers(core)
    if remote := remote[:-1] if form else remote:
        raise ValueError(
            f"cannot copy {' or '.join(remote)} out of the processes of {name_of(core)}; "
            "give an environment with the same wrappers, and their statistics, in this process"
        )
    space, kept = single_spaces(core)[0], list(filter(matters, found))
    if not form and not (isinstance(space, ObservationSpace) and (changers_only or _is_unchanged(core))):
        raise ValueError(
            f"cannot apply {name_of(core)}: env must be one of remimo's environments, "
            "bare or in wrappers of Gymnasium or Stable-Baselines3"
        )
    if kept and form_of(kept[-1]):
        form = kept.pop().form
    try:
        form = form or Full(space, any(is_a(each, "_Reformed") for each in kept))
        snapshot = Snapshot(_replica(found, kept, form, {}))
        if kept:
            _rehearse(snapshot)
    except Exception as error:  # The wrappers are the user's code.
        names = " or ".join(map(name_of, kept or filter(form_of, found)))
        raise ValueError(f"cannot apply {names} outside the environment: {error}") from error
    return snapshot


def bare(form: Form) -> Snapshot:
    """Return the snapshot of a `Replica` without wrappers."""
    stand_in = StandIn(form)
    return Snapshot(Replica(stand_in, stand_in))


def _rehearse(replica: Snapshot) -> None:
    """Refuse wrappers that act on scores. A comparison hides the stand-in's NaN, so try numbers in its place."""
    first = replica.copy()
    blind = first.rehearse()
    # Only an episode's later steps show scores, and only wrappers that repeat themselves can be compared.
    comparable = first.episodic and blind == replica.copy().rehearse()
    if comparable and any(replica.copy().rehearse(score) != blind for score in TRIAL_SCORES):
        raise ValueError("it depends on scores, which no allocator sees")


def _may_change(layer: Any) -> bool:
    return is_wrapper(layer) and not is_bystander(layer)


def _changes(layer: Any) -> bool:
    """Believe a wrapper that is declared to recode, and try out a copy of any other, with its files muted."""
    if not _may_change(layer):
        return False
    if isinstance(layer, _RECODERS) and name_of(layer) != "ClipAction":  # The environment clips anyway.
        return True
    found = layers(layer)
    try:
        form = next(filter(None, map(form_of, found[1:])), _remote_form(found[-1])) or Full(single_spaces(found[-1])[0])
        return not _replica(found, [layer], form, muted(layer, found)).passes_through()
    except Exception:  # The wrapper is the user's code.
        return True


class _Changing(type):
    """`SubprocVecEnv` can ask one thing about a wrapper in its processes: whether it is an instance of a class."""

    def __instancecheck__(cls, layer: Any) -> bool:
        return not form_of(layer) and _changes(layer)


class _Changer(metaclass=_Changing):
    """Stands for every wrapper that changes observations or actions, but for those with a form."""


def _remote_changers(core: Any) -> list[str]:
    names = remote_wrappers(core)
    if names and is_a(core, "SubprocVecEnv") and not core.env_is_wrapped(_Changer, 0)[0]:
        return names[-1:] if _remote_form(core) else []
    return names


def _remote_form(core: Any) -> Form | None:
    if remote_wrappers(core)[-1:] in (["CompactForm"], ["Scheduler"]) and ask(core, "has_wrapper_attr", "pickled_form"):
        return pickle.loads(ask(core, "pickled_form"))
    return None


def _replica(found: list[Any], kept: list[Any], form: Form, substitutes: dict[int, Any]) -> Replica:
    """Copy the `kept` layers among those `found` around a stand-in."""
    top = stand_in = StandIn(form)
    batch_wrappers = [layer for layer in kept if not isinstance(layer, gymnasium.Env)]
    rows = 0
    if not isinstance(found[0], gymnasium.Env):
        rows = 1 if all(name_of(layer) in _ANY_NUMBER_OF_ROWS for layer in batch_wrappers) else found[0].num_envs
    for layer in reversed(found):
        if any(layer is each for each in kept):
            top = layer
            continue
        if not is_wrapper(layer) and not isinstance(layer, gymnasium.Env):
            top = (VecEnvStandIn if is_a(layer, "VecEnv") else VectorStandIn)(top, rows)  # type: ignore[assignment]
        substitutes[id(layer)] = top
    replica, copies = Snapshot((Replica(top, stand_in, rows, bool(kept)), kept), substitutes).copy()
    _freeze(copies, rows)
    return replica


def _is_unchanged(core: Any) -> bool:
    """Tell remimo's environments from a subclass or another library's adapter, which may recode behind their spaces."""
    methods = (getattr(type(core), name, None) for name in ("reset", "step_wait" if is_a(core, "VecEnv") else "step"))
    return is_remote(core) or all(getattr(method, "__module__", "").startswith("remimo_env.") for method in methods)


def _freeze(wrappers: list[Any], rows: int) -> None:
    """Stop the running statistics of copied wrappers."""
    for layer in wrappers:
        own = vars(layer)
        statistics = own.get("obs_rms", {})
        for each in statistics.values() if isinstance(statistics, Mapping) else [statistics]:
            if getattr(each, "count", 1) < 1:
                raise ValueError(f"{name_of(layer)} has seen no observation; give the one that the policy trained with")
            each.update = _ignore
        for switch in ("training", "update_running_mean"):
            if own.get(switch) is True:
                own[switch] = False
        if is_a(layer, "VecEnvWrapper"):
            layer.num_envs = rows


def _ignore(observations: Any) -> None:
    """Stand in for the update of frozen statistics."""
