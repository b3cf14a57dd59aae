"""Find where a subclass or an instance has replaced a library's methods."""

from typing import Any

# Replacing these changes neither what an environment shows nor what it does with an action.
_HARMLESS = ("render", "close", "close_extras", "get_images", "metadata")


def overridden_methods(instance: Any, *packages: str) -> list[str] | None:
    """Name the methods and properties of a library's class that an object, or its own classes, have replaced.

    The library's class is the object's nearest base class from one of `packages`. Return None if there is none.
    """
    own_names = list(vars(instance))
    for base in type(instance).__mro__:
        if base.__module__.startswith(packages):
            return [name for name in own_names if _is_behaviour(base, name)]
        own_names += vars(base)
    return None


def _is_behaviour(base: type, name: str) -> bool:
    if name.startswith("__") or name in _HARMLESS:
        return False
    attribute = getattr(base, name, None)
    return callable(attribute) or isinstance(attribute, property)
