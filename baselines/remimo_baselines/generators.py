"""Seed the global random generators for a while, and give them back as they were."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np


@contextmanager
def seeded(seeds: np.random.SeedSequence) -> Iterator[None]:
    """Seed the generators of Python, NumPy and torch, so that what is drawn does not depend on who drew before."""
    python_seed, numpy_seed, torch_seed = seeds.generate_state(3).tolist()
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(python_seed)
        restore.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        np.random.seed(numpy_seed)  # noqa: NPY002
        if "torch" in sys.modules:
            _seed_torch(sys.modules["torch"], torch_seed, restore)
        yield


def _seed_torch(torch: Any, seed: int, restore: ExitStack) -> None:
    """`torch.manual_seed` would not do: it also seeds devices that have not started, whose state cannot be saved."""
    restore.callback(torch.set_rng_state, torch.get_rng_state())
    torch.default_generator.manual_seed(seed)
    for devices in torch.cuda, torch.xpu:
        if devices.is_initialized():
            restore.callback(devices.set_rng_state_all, devices.get_rng_state_all())
            devices.manual_seed_all(seed)
    if torch.backends.mps.is_available():
        restore.callback(torch.mps.set_rng_state, torch.mps.get_rng_state())
        torch.mps.manual_seed(seed)
