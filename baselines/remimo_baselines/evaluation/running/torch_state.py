"""What torch keeps for a whole process, and what a score depends on. Nothing here imports torch."""

import gc
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class TorchModes(NamedTuple):
    """The defaults are those of torch."""

    dtype: str = "float32"
    gradients: bool = True

    @classmethod
    def here(cls) -> "TorchModes":
        """Return the modes that this process has now."""
        torch = sys.modules.get("torch")
        if torch is None:
            return cls()
        return cls(str(torch.get_default_dtype()).removeprefix("torch."), torch.is_grad_enabled())

    def apply(self) -> None:
        """Give this process these modes."""
        if self != TorchModes.here():
            torch = sys.modules["torch"]
            torch.set_default_dtype(getattr(torch, self.dtype))
            torch.set_grad_enabled(self.gradients)


def all_networks() -> list[Any]:
    """Return every torch module of this process. An allocator may reach its own through a closure or a global."""
    torch = sys.modules.get("torch")
    if torch is None:
        return []
    module = torch.nn.Module
    return [each for each in gc.get_objects() if issubclass(type(each), module)]


@contextmanager
def evaluation_mode(networks: Iterable[Any]) -> Iterator[None]:
    """Keep dropout from dropping, and batch norm from learning the test problems. Afterwards, all is as it was.

    The flag is set directly, since `eval()` would recurse, and some modules refuse it.
    """
    in_training = [network for network in networks if getattr(network, "training", False)]
    for network in in_training:
        network.training = False
    try:
        yield
    finally:
        for network in in_training:
            network.training = True
