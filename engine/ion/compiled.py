"""Functions that only kernels call."""

from typing import cast

from numba.extending import register_jitable

from engine.jit import Function


def inner(function: Function) -> Function:
    """Compile a function into the kernels that call it. It may neither allocate nor give a kernel an array.

    It gets no entry from Python and counts no references to its arrays, which makes it quicker both to
    compile and to call.
    """
    return cast(Function, register_jitable(_nrt=False, no_cfunc_wrapper=True)(function))
