"""Optional dependencies."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a missing module in the block into a message with the install command."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{error.name} is not installed; it comes with remimo's {extra} extra. "
            f'In your clone of remimo, run: pip install -c constraints.txt ".[{extra}]"',
            name=error.name,
        ) from None
