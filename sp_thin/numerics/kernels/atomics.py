"""Atomic counters in an int64 array, for threads that share work inside a kernel."""

from typing import Any

from numba import types

from sp_thin.numerics.kernels.jit import intrinsic
from sp_thin.numerics.kernels.simd import address


@intrinsic
def read(_: Any, counters: Any, position: Any) -> Any:
    """Return a counter, and see all that was written before it last changed."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(address(context, builder, signature, args), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def increment(_: Any, counters: Any, position: Any) -> Any:
    """Add one to a counter, publishing this thread's writes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        one = context.get_constant(types.int64, 1)
        builder.atomic_rmw("add", address(context, builder, signature, args), one, "acq_rel")

    return types.void(counters, types.intp), emit


@intrinsic
def claim(_: Any, counters: Any, position: Any, expected: Any) -> Any:
    """Add one to a counter if it still holds `expected`, and return whether it did."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        following = builder.add(args[2], context.get_constant(types.int64, 1))
        pointer = address(context, builder, signature, args)
        outcome = builder.cmpxchg(pointer, args[2], following, "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(counters, types.intp, types.int64), emit
