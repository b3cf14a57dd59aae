"""Training state as JSON and plain arrays, so that resuming unpickles nothing."""

from typing import Any

import numpy as np
import torch


def pack(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Return `tree` in a form that JSON holds, and add its tensors to `arrays`."""
    if isinstance(tree, torch.Tensor):
        name = f"state_{len(arrays)}"
        arrays[name] = tree.detach().numpy()
        return {"tensor": name}
    if isinstance(tree, dict):  # A dict is stored as pairs, because an optimiser's keys are numbers.
        return {"items": [[key, pack(value, arrays)] for key, value in tree.items()]}
    if isinstance(tree, list | tuple):
        return [pack(value, arrays) for value in tree]
    return tree


def unpack(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Undo `pack`."""
    if isinstance(tree, list):
        return [unpack(value, arrays) for value in tree]
    if not isinstance(tree, dict):
        return tree
    if "tensor" in tree:
        return torch.tensor(arrays[tree["tensor"]])
    return {key: unpack(value, arrays) for key, value in tree["items"]}
