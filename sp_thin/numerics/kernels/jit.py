"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

F = TypeVar("F", bound=Callable[..., Any])

# An intrinsic is called without its first parameter, which numba's own annotations do not say.
intrinsic: Any = numba.extending.intrinsic

OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile `function` without the GIL, cached on disk wherever a folder can be written.

    numba's own thread pools can abort a process that forks or that calls from two threads, so
    kernels are serial and `runtime.threads` spreads them.
    """
    try:
        return cast(F, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(F, numba.njit(**OPTIONS)(function))


def subroutine(function: F) -> F:
    """Compile a function that only kernels call. Without an entry from Python, that is quicker."""
    options: dict[str, Any] = {**OPTIONS, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**options)(function))
