"""The global modes of torch, in a form that can be sent to another process."""

import importlib
import sys
from typing import NamedTuple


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
        """Give this process these modes. Torch is imported only if they need it."""
        if self != TorchModes.here():
            torch = importlib.import_module("torch")
            torch.set_default_dtype(getattr(torch, self.dtype))
            torch.set_grad_enabled(self.gradients)
