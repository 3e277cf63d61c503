"""The ways to compile a hot loop."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from engine.search.compiling import announce

Function = TypeVar("Function", bound=Callable[..., Any])


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first setting up the compiler, which takes a third of a second.

    numba sets the compiler up by itself when it has to compile.
    """

    def load_overload(self, signature: object, context: object) -> object:
        rtsys.initialize(context)
        loaded = None
        with self._guard_against_spurious_io_errors():
            loaded = self._load_overload(signature, context)
        if loaded is None:
            announce(True)
        return loaded

    def save_overload(self, signature: object, compiled: object) -> None:
        super().save_overload(signature, compiled)
        announce(False)


def _cached(function: Function, **options: bool) -> Function:
    compiled = numba.njit(nogil=True, **options)(function)
    if hasattr(compiled, "_cache"):  # not with NUMBA_DISABLE_JIT
        with suppress(RuntimeError):
            compiled._cache = _QuickCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL while running, and cache the machine code.

    numba caches beside the source, else in the user's cache folder or NUMBA_CACHE_DIR. Where none is
    writable the kernel still works, and is compiled once per process.
    """
    return _cached(function)


def entry(function: Function) -> Function:
    """A kernel that allocates nothing, so that passing named tuples of arrays costs no reference counting."""
    return _cached(function, _nrt=False, no_cfunc_wrapper=True)


def inner(function: Function) -> Function:
    """A helper of `entry` kernels. Python must never call it, as it is compiled without a way in."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def spliced(function: Function) -> Function:
    """A large helper with one caller. It is compiled as part of that caller only, and not also on its own."""
    return cast(Function, numba.njit(inline="always")(function))


def helper(function: Function) -> Function:
    """Compile a function for the kernels that call it. It may neither allocate nor give a kernel an array.

    It counts no references to its arrays. Unlike with `inner`, the compiler decides whether to
    inline it, which compiles much faster where a helper has many callers.
    """
    return cast(Function, numba.extending.register_jitable(_nrt=False, no_cfunc_wrapper=True)(function))
