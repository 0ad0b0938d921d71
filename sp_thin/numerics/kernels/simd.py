"""A SIMD register as a numba value.

LLVM's loop vectoriser does not keep a tile of sums in registers, which a kernel needs to come near
a matrix product's rate. These are generic LLVM vectors, so they lower to any instruction set.
Positions index an array's flat, C-ordered memory and are not bounds-checked.

numba's cache does not notice edits to this file: delete `__pycache__` after one.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import models, register_model

from sp_thin.numerics.kernels.jit import intrinsic


def _register_bits() -> int:
    features = config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot query every processor
            features = ""
    return 512 if "+avx512f" in features else 256


REGISTER_BITS = _register_bits()


class Vector(types.Type):
    """One register of floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = REGISTER_BITS // dtype.bitwidth
        super().__init__(name=f"Vector({dtype}x{self.lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of element `args[1]` of the array `args[0]`."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


def _llvm_call(builder: Any, name: str, args: Any) -> Any:
    kind = args[0].type
    suffix = f"v{kind.count}f{32 if isinstance(kind.element, ir.FloatType) else 64}"
    declared = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


@intrinsic
def lane_count(_: Any, array: Any) -> Any:
    """Return, as a compile-time constant, how many of the array's elements fill a register."""
    lanes = Vector(array.dtype).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def keep_rolled(_: Any) -> Any:
    """Stop LLVM from unrolling the enclosing loop, which would spill its sums to memory."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        nothing = builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        nothing.attributes.add("convergent")

    return types.void(), emit


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """Return a register of zeros of the array's dtype."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Vector(array.dtype)(array), emit


@intrinsic
def load(_: Any, array: Any, position: Any) -> Any:
    """Read consecutive elements."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        pointer = builder.bitcast(address(context, builder, signature, args), kind.as_pointer())
        return builder.load(pointer, align=4)

    return Vector(array.dtype)(array, types.intp), emit


@intrinsic
def splat(_: Any, array: Any, position: Any) -> Any:
    """Read one element into every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        value = builder.load(address(context, builder, signature, args))
        first = builder.insert_element(ir.Constant(kind, None), value, ir.IntType(32)(0))
        lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), kind.count), None)
        return builder.shuffle_vector(first, first, lane_zero)

    return Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, position: Any, vector: Any) -> Any:
    """Write consecutive elements."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(pointer, args[2].type.as_pointer()), align=4)

    return types.void(array, types.intp, vector), emit


@intrinsic
def add_to(_: Any, totals: Any, position: Any, vector: Any) -> Any:
    """Add a register to consecutive elements of a float64 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        wide = ir.VectorType(ir.DoubleType(), vector.lanes)
        pointer = builder.bitcast(address(context, builder, signature, args), wide.as_pointer())
        value = args[2] if vector.dtype.bitwidth == 64 else builder.fpext(args[2], wide)
        builder.store(builder.fadd(builder.load(pointer, align=8), value), pointer, align=8)

    return types.void(totals, types.intp, vector), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c."""
    return a(a, b, c), lambda context, builder, _, args: _llvm_call(builder, "fmuladd", args)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    """Return each lane's square root."""
    return a(a), lambda context, builder, _, args: _llvm_call(builder, "sqrt", args)


@intrinsic
def least_lane(_: Any, a: Any) -> Any:
    """Return the least of a register's lanes, by halving."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, count = args[0], a.lanes
        while count := count // 2:
            places = [(lane + count) % a.lanes for lane in range(a.lanes)]
            mask = ir.Constant(ir.VectorType(ir.IntType(32), a.lanes), places)
            other = builder.shuffle_vector(vector, vector, mask)
            vector = builder.select(builder.fcmp_ordered("<", other, vector), other, vector)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return a.dtype(a), emit


def _lanewise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda context, builder, _, args: operation(builder, *args)

    return intrinsic(typed)


def _divide_or_zero(builder: Any, a: Any, b: Any) -> Any:
    zero = ir.Constant(a.type, None)
    return builder.select(builder.fcmp_ordered(">", b, zero), builder.fdiv(a, b), zero)


add = _lanewise(lambda builder, a, b: builder.fadd(a, b))
subtract = _lanewise(lambda builder, a, b: builder.fsub(a, b))
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
divide_or_zero = _lanewise(_divide_or_zero)
