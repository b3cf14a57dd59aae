"""Find the wrappers that change observations or actions."""

from typing import Any

import gymnasium
from gymnasium import vector

from remimo_baselines.policies.copying import copy_stack
from remimo_baselines.policies.cores import settings_under
from remimo_baselines.policies.forms import Full
from remimo_baselines.policies.layers import form_of, is_remote, layers, may_recode, name_of
from remimo_baselines.policies.rehearsals import passes_through
from remimo_baselines.policies.remote import ask, remote_form, suspects
from remimo_baselines.policies.snapshot import muted

_RECODERS = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    vector.VectorObservationWrapper,
    vector.VectorActionWrapper,
)


def changers(env: Any) -> list[str]:
    """Name the wrappers, in any row and process, that change observations or actions, or cannot be shown not to.

    Raises:
        ValueError: One of the environments is not remimo's own.
    """
    for row in _distinct_rows(env):
        settings_under(env, row)
        stack = layers(env, row)
        names = [name_of(layer) for layer in stack if changes(layer)]
        names += suspects(stack[-1], changes, row)
        if names:
            return names
    return []


def changes(layer: Any, scores_too: bool = False) -> bool:
    """Believe a wrapper that is declared to recode. Of any other, try out a copy whose files are muted."""
    if not may_recode(layer):
        return False
    if form_of(layer):
        return True
    if isinstance(layer, _RECODERS) and name_of(layer) != "ClipAction":  # The environment clips anyway.
        return True
    stack = layers(layer)
    try:
        settings = settings_under(layer)
        inner_forms = [form_of(each) for each in stack if form_of(each)]
        form = inner_forms[0] if inner_forms else remote_form(stack[-1]) or Full(settings.space)
        replica = copy_stack(stack, [layer], form, substitutes=muted(layer, stack))
        return not passes_through(replica, settings, scores_too)
    except Exception:  # The wrapper is the user's code.
        return True


def _distinct_rows(env: Any) -> list[int]:
    """Return one row for each stack of wrappers that a batch has. Most have the same in every row."""
    batch: Any = getattr(env, "unwrapped", None)
    if hasattr(batch, "envs"):
        descriptions = [[type(layer) for layer in layers(each)] for each in batch.envs]
    elif is_remote(batch):
        descriptions = ask(batch, "__str__")
    else:
        return [0]
    return [row for row, description in enumerate(descriptions) if descriptions.index(description) == row]
