"""Optional dependencies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# The folder that holds the package. It is a clone of the repository, or the folder that a wheel was installed into.
_HOME = Path(__file__).parents[2]


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a missing module in the block into a message with the install command."""
    try:
        yield
    except ModuleNotFoundError as error:
        message = f"{error.name} is not installed; it comes with remimo's {extra} extra. {_remedy(extra)}"
        raise ModuleNotFoundError(message.rstrip(), name=error.name) from None


def _remedy(extra: str) -> str:
    """Return the advice on how to install an extra.

    The advice never names remimo itself to pip, because remimo is not on PyPI, where the name could be anyone's.
    """
    if (_HOME / "constraints.txt").exists() and (_HOME / "baselines").exists():
        return f'In {_HOME}, run: pip install -c constraints.txt ".[{extra}]"'
    from importlib import metadata  # Slow to import, and needed only here.

    try:
        requirements = metadata.requires("remimo") or []
    except metadata.PackageNotFoundError:
        return ""
    packages = []
    for requirement in requirements:
        package, _, marker = requirement.partition(";")
        if f'extra == "{extra}"' in marker:
            packages.append(f'"{package.strip()}"')
    return f"Run: pip install {' '.join(packages)}"
