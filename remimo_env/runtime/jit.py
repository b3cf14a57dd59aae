"""The decorators that compile a hot loop and cache it on disk.

A function under one of these decorators is compiled by Numba. It is written as plain loops, and often fills an array
that its caller passes in.

With NUMBA_DISABLE_JIT=1 nothing is compiled. The code is then slow but right, and a debugger can step through it.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# fastmath stays off. With it, the last bits of a result depend on which kernels a process loaded first, and that
# difference can lead a solver to another local optimum.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}

_FINGERPRINT_DIGITS = 8

# The hash of each module that has compiled functions, by the module's name.
_fingerprints: dict[str, str] = {}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it. It releases the GIL, and divides by zero as NumPy does."""
    return _compile(function)


def inlined_kernel(function: Function) -> Function:
    """Like `kernel`, for a function that mostly passes work on.

    Numba optimises a callee again in every function above it, so each level of calls takes time to compile. An inlined
    kernel is pasted into its callers, and adds no level.
    """
    return _compile(function, inline="always")


def subroutine(function: Function) -> Function:
    """Let kernels call `function`.

    Unlike a kernel, it gets no compiled entry point for Python, which takes as long to compile as a short function.
    """
    return _register(function)


def inlined(function: Function) -> Function:
    """Like `subroutine`, for a step so short that a call would cost as much. Python can run it too, uncompiled."""
    return _register(function, forceinline=True)


def _register(function: Function, **options: Any) -> Function:
    _fingerprint(function)
    return register_jitable(**_OPTIONS, **options)(function)


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return _interpret(function)
    # Numba names a cache file after the function, and drops it only when that function's own file changes. With the
    # two fingerprints in the name, a changed callee cannot live on in a cached caller, and two kinds of processor never
    # share a file.
    function.__qualname__ += f"_{_fingerprint(function)}_{_target_fingerprint()}"
    return cast(Function, _Kernel(function, targetoptions={"nopython": True, "nogil": True, **_OPTIONS, **options}))


def _interpret(function: Function) -> Function:
    """Run a kernel in Python, for NUMBA_DISABLE_JIT=1. As when compiled, integers wrap and 1 / 0 is infinite."""

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        # A Python float raises an error on division by zero, and a NumPy float does not.
        converted = [np.float64(argument) if type(argument) is float else argument for argument in arguments]
        with np.errstate(all="ignore"):
            return function(*converted, **keywords)

    return cast(Function, run)


class _Kernel(CPUDispatcher):
    """What `numba.njit(cache=True)` returns, with two differences.

    A hit does not load the compiler, which is half of a process's start-up. And whatever goes wrong with the cache's
    files costs a compilation, and nothing more.
    """

    def __init__(self, py_func: Callable[..., Any], *arguments: Any, **keywords: Any) -> None:
        super().__init__(py_func, *arguments, **keywords)
        self.disk = NullCache()
        with suppress(RuntimeError):  # Neither the install nor the user's cache folder is writable.
            self.disk = FunctionCache(py_func)

    @global_compiler_lock
    def compile(self, sig: Any) -> Any:
        """Return the entry point for a signature, from memory, from the disk, or else from the compiler."""
        types = tuple(normalize_signature(sig)[0])
        if types not in self.overloads and not self._load(types):
            super().compile(sig)
            with suppress(Exception):  # A full disk, or a damaged index that cannot be replaced.
                self.disk.save_overload(types, self.overloads[types])
        return self.overloads[types].entry_point

    def _load(self, types: tuple[Any, ...]) -> bool:
        try:
            found = self.disk.load_overload(types, _WithoutCompiler(self.targetctx))
        except Exception:  # Unpickling a damaged file may raise anything.
            with suppress(OSError):
                self.disk.flush()  # This writes an empty index, to which the new code can be saved.
            return False
        # Two processes that compile at once can leave the index pointing at another signature's code.
        if found is None or found.signature.args != types:
            return False
        self.targetctx.insert_user_function(found.entry_point, found.fndesc, [found.library])
        self.add_overload(found._replace(target_context=self.targetctx))
        return True


class _WithoutCompiler:
    """Numba's target context, as far as code that is already compiled needs it."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        """Start the memory manager. The context itself would also import every implementation that Numba has."""
        rtsys.initialize(self._context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


@cache
def _target_fingerprint() -> str:
    """Hash Numba's version together with the processor that it compiles for."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    target = repr((numba.__version__, processor))
    return hashlib.sha256(target.encode()).hexdigest()[:_FINGERPRINT_DIGITS]


def _fingerprint(function: Callable[..., Any]) -> str:
    """Hash the function's module, with the constants that it imports and every module whose kernels it imports."""
    module = function.__module__
    if module not in _fingerprints:
        digest = hashlib.sha256(inspect.getsource(sys.modules[module]).encode())
        for name, value in function.__globals__.items():
            if not name.startswith("__"):
                digest.update(_compiled_in(value).encode())
        _fingerprints[module] = digest.hexdigest()[:_FINGERPRINT_DIGITS]
    return _fingerprints[module]


def _compiled_in(value: Any) -> str:
    """Describe what a kernel would take over from a global value, in a text that is the same in every process."""
    if inspect.isfunction(value) or numba.extending.is_jitted(value):
        return _fingerprints.get(value.__module__, "")
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if isinstance(value, int | float | complex | str | range | np.generic):
        return repr(value)
    if isinstance(value, tuple):
        return f"({', '.join(map(_compiled_in, value))})"
    if inspect.isclass(value) and issubclass(value, tuple):
        return repr(getattr(value, "_fields", ()))
    return ""


class _CompileNotice(event.Listener):
    """Says once why the process pauses. Numba sends the event only after a cache miss."""

    said = False

    def on_start(self, compilation: event.Event) -> None:
        if not self.said and compilation.data["dispatcher"].py_func.__module__ in _fingerprints:
            self.said = True
            print("remimo: compiling kernels; later runs load them from the cache.", file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        """Numba requires the method; the notice is complete at the start."""


event.register("numba:compile", _CompileNotice())
