"""Functions that only the ion plan's kernels call."""

from typing import cast

from numba.extending import register_jitable

from engine.jit import Function


def helper(function: Function) -> Function:
    """Compile a function for the kernels that call it. It may neither allocate nor give a kernel an array.

    It counts no references to its arrays. Unlike with `engine.jit.inner`, the compiler decides whether to
    inline it: these helpers have many callers, and inlining all of them makes compiling much slower.
    """
    return cast(Function, register_jitable(_nrt=False, no_cfunc_wrapper=True)(function))
