"""Choose the wrappers of a stack that matter to a policy, and make their replica."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium

from remimo_baselines.policies.changers import changes
from remimo_baselines.policies.copying import copy_stack
from remimo_baselines.policies.cores import settings_under
from remimo_baselines.policies.forms import Form, Full
from remimo_baselines.policies.layers import (
    changes_only_rewards,
    form_of,
    is_a,
    layers,
    may_read_scores,
    may_recode,
    name_of,
)
from remimo_baselines.policies.rehearsals import check_replica
from remimo_baselines.policies.remote import remote_form, remote_reward_changers, suspects
from remimo_baselines.policies.replica import Replica
from remimo_baselines.policies.snapshot import Snapshot, can_copy
from remimo_baselines.policies.stand_ins import StandIn
from remimo_env.envs.settings import MobileSettings, Settings


def replicate(env: Any, without_loggers: bool = False) -> Snapshot:
    """Return the snapshot of a `Replica` of a stack, or raise ValueError that names the wrappers in the way.

    A trial cannot prove that a wrapper changes nothing, so every wrapper that might is copied. Only `without_loggers`
    leaves out those that cannot be copied, and that change nothing in a trial.
    """
    settings = settings_under(env)
    stack = layers(env)
    core = stack[-1]
    is_episodic = isinstance(settings, MobileSettings)
    kept: list[Any] = []
    reward_changers = []
    scores_are_read = False
    for layer in stack:
        if scores_are_read and changes_only_rewards(layer):
            reward_changers.append(layer)
        elif may_recode(layer):
            is_left_out = without_loggers and not can_copy(layer, stack) and not changes(layer, scores_are_read)
            if not is_left_out:
                kept.append(layer)
                scores_are_read = scores_are_read or may_read_scores(layer)
    _check_remote_wrappers(core, scores_are_read and is_episodic, without_loggers)

    names = " or ".join(map(name_of, kept))
    form = remote_form(core)
    if kept and form_of(kept[-1]):
        form = form_of(kept.pop())
    if form is None:
        form = Full(settings.space, any_size=any(is_a(layer, "_Reformed") for layer in kept))
    try:
        return _rehearsed_copy(stack, kept, reward_changers, form, settings)
    except Exception as error:  # The wrappers are the user's code.
        raise ValueError(f"cannot apply {names} outside the environment: {error}") from error


def bare(form: Form) -> Snapshot:
    """Return the snapshot of a `Replica` without wrappers."""
    stand_in = StandIn(form, is_wrapped=False)
    return Snapshot(Replica(stand_in, stand_in))


def _check_remote_wrappers(core: Any, scores_are_read: bool, without_loggers: bool) -> None:
    matters: Callable[[Any], bool] = may_recode
    if without_loggers:
        matters = partial(changes, scores_too=scores_are_read)

    has_form = remote_form(core) is not None

    def is_in_the_way(layer: Any) -> bool:
        if scores_are_read and changes_only_rewards(layer):
            return True
        return not (has_form and form_of(layer)) and matters(layer)

    names = suspects(core, is_in_the_way)
    if scores_are_read:
        names = remote_reward_changers(core) or names
    if names:
        raise ValueError(
            f"cannot copy {' or '.join(names)} out of the processes of {name_of(core)}; "
            "give an environment with the same wrappers, and their statistics, in this process"
        )


def _rehearsed_copy(
    stack: Sequence[Any], kept: list[Any], reward_changers: list[Any], form: Form, settings: Settings
) -> Snapshot:
    """Copy the reward wrappers too if that works. Otherwise hide their rewards, which few wrappers really read."""

    def attempt(copied: list[Any], hidden: list[Any]) -> Snapshot:
        snapshot = Snapshot(copy_stack(stack, kept + copied, form, hidden))
        if kept:
            check_replica(snapshot, settings)
        return snapshot

    single = [layer for layer in reward_changers if isinstance(layer, gymnasium.Env)]
    vector = [layer for layer in reward_changers if not isinstance(layer, gymnasium.Env)]
    # RelativeReward needs the true Ω, and in a one-step task no reward is ever replayed.
    if isinstance(settings, MobileSettings) and not any(is_a(layer, "RelativeReward") for layer in single):
        try:
            return attempt(reward_changers, hidden=[])
        except Exception:
            if not single:
                raise
    batch_may_read = any(may_read_scores(layer) and not isinstance(layer, gymnasium.Env) for layer in kept)
    if single and batch_may_read and isinstance(settings, MobileSettings):
        raise ValueError(f"it may read the reward of {name_of(single[0])}, which an allocator cannot work out")
    return attempt(vector, hidden=single)
