"""Kernels that treat many samples in lock step use these vectors of `WIDTH` float32 numbers.

A kernel computes with `Lanes` as with one number: `+`, `-`, `*` and `/` take two, or one and a
scalar. Each operation is one LLVM vector instruction, which the compiler splits into the widest
registers that the CPU has. Plain loops over samples would keep every partial result in memory.

The functions exist in kernels only. Their arrays are C-ordered float32 (row, `WIDTH`), and rows are
not checked. After editing this file, delete the cached kernels: numba does not notice the change.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from sweep.arrays import Float32Array

WIDTH = 32

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_ROWS = types.Array(types.float32, 2, "C")


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the arguments as vectors, with each scalar copied to all lanes."""
    return [
        value
        if given == _LANES
        else _broadcast(builder, context.cast(builder, value, given, types.float32))
        for value, given in zip(values, signature.args, strict=True)
    ]


def _lanewise(arity: int, emit: Callable[..., Any], result: Any = _LANES) -> Any:
    """Return a kernel function that emits the same operation for all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))

    typers = (
        lambda _, a: (result(a), generate),
        lambda _, a, b: (result(a, b), generate),
        lambda _, a, b, c: (result(a, b, c), generate),
        lambda _, a, b, c, d: (result(a, b, c, d), generate),
    )
    return intrinsic(typers[arity - 1])


def _llvm(name: str, arity: int) -> Any:
    def emit(builder: Any, *vectors: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * arity)
        function = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.v{WIDTH}f32"
        )
        return builder.call(function, vectors)

    return _lanewise(arity, emit)


def _any_less(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _pointer(context: Any, builder: Any, signature: Any, values: Any, vector: Any = _VECTOR) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [values[1]])


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, WIDTH)(None)
    first = builder.insert_element(empty, scalar, _INTEGERS.element(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, rows: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=4)

    return _LANES(_ROWS, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, rows: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values), align=4)

    return types.none(_ROWS, types.intp, _LANES), generate


@intrinsic  # type: ignore[untyped-decorator]
def load_xor(_: Any, rows: Any, row: Any, mask: Any) -> Any:
    """Load a row of uint32 values under 2²⁴, with the mask's bits flipped."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.load(_pointer(context, builder, signature, values, _INTEGERS), align=4)
        return builder.sitofp(builder.xor(bits, _broadcast(builder, values[2])), _VECTOR)

    return _LANES(_ROWS.copy(dtype=types.uint32), types.intp, types.uint32), generate


@intrinsic  # type: ignore[untyped-decorator]
def interpolate(_: Any, table: Any, position: Any) -> Any:
    """Interpolate linearly in a float32 table, which must have an entry beyond each position."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        below = builder.fptosi(values[1], _INTEGERS)
        ends = [_VECTOR(None), _VECTOR(None)]
        for lane, end in itertools.product(map(_INTEGERS.element, range(WIDTH)), (0, 1)):
            entry = builder.gep(data, [builder.extract_element(below, lane)])
            value = builder.load(builder.gep(entry, [_INTEGERS.element(end)]))
            ends[end] = builder.insert_element(ends[end], value, lane)
        fraction = builder.fsub(values[1], builder.sitofp(below, _VECTOR))
        return builder.fadd(ends[0], builder.fmul(fraction, builder.fsub(ends[1], ends[0])))

    return _LANES(_ROWS.copy(ndim=1), _LANES), generate


@register_jitable  # type: ignore[untyped-decorator]
def rows(count: int) -> Float32Array:
    """Return an empty array (row, lane) that starts on a cache line, which speeds up its loads."""
    buffer = np.empty((count + 1) * WIDTH, np.float32)
    start = -np.int64(buffer.ctypes.data) % 64 // 4
    return buffer[start : start + count * WIDTH].reshape(count, WIDTH)


full = _lanewise(1, lambda builder, a: a)
rint = _llvm("rint", 1)
sqrt = _llvm("sqrt", 1)
copysign = _llvm("copysign", 2)
multiply_add = _llvm("fmuladd", 3)
minimum = _lanewise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _lanewise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
where_less = _lanewise(
    4, lambda builder, a, b, yes, no: builder.select(builder.fcmp_ordered("<", a, b), yes, no)
)
any_less = _lanewise(2, _any_less, types.boolean)


def _define(operation: Any, instruction: str) -> None:
    apply = _lanewise(2, lambda builder, a, b: getattr(builder, instruction)(a, b))

    @overload(operation)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants it to match the lambda.
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
