"""The ways to compile a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

Function = TypeVar("Function", bound=Callable[..., Any])


def _cached(function: Function, **options: bool) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, **options)(function))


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
    return cast(Function, numba.njit(**options)(function))


def spliced(function: Function) -> Function:
    """A large helper with one caller. It is compiled as part of that caller only, and not also on its own."""
    return cast(Function, numba.njit(inline="always")(function))


def helper(function: Function) -> Function:
    """Compile a function for the kernels that call it. It may neither allocate nor give a kernel an array.

    It counts no references to its arrays. Unlike with `inner`, the compiler decides whether to
    inline it, which compiles much faster where a helper has many callers.
    """
    return cast(Function, numba.extending.register_jitable(_nrt=False, no_cfunc_wrapper=True)(function))
