"""A SIMD vector of doubles for Numba, so that a kernel reads as scalar code and runs a batch.

Numba's loop vectoriser does not keep sums in registers across an inner loop. An explicit LLVM
vector does, and LLVM splits it to fit any processor.

Numba's disk cache does not notice edits here: delete `__pycache__` after changing this file.
"""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from qiskit_lowfreq._utils.types import Array

LANES = 16
_CACHE_LINE = 64  # Bytes.
_DOUBLE = 8  # Bytes.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"lanes{LANES}")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def lane_array(*shape: int) -> Array:
    """Zeros of shape (*shape, LANES), aligned so that no load straddles a cache line."""
    size = math.prod(shape) * LANES
    memory = np.zeros(size + _CACHE_LINE // _DOUBLE)
    offset = (-memory.ctypes.data % _CACHE_LINE) // _DOUBLE
    return memory[offset : offset + size].reshape(*shape, LANES)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of `array[index]`, where the last axis holds the lanes."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    if isinstance(index_type, types.BaseTuple):
        pairs = list(
            zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
        )
    else:
        pairs = [(arguments[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    index.append(context.get_constant(types.intp, 0))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _widen(builder: Any, value: Any) -> Any:
    """A vector as it is, or a number copied into every lane."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    all_from_first = ir.VectorType(ir.IntType(32), LANES)([0] * LANES)
    return builder.shuffle_vector(first, first, all_from_first)


@intrinsic
def _load(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return _lanes(array, index), generate


@intrinsic
def _store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)

    return types.void(array, index, value), generate


@intrinsic
def _splat(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widen(builder, arguments[0])

    return _lanes(types.float64), generate


load: Any = _load  # load(array, index) -> the lanes of array[index]
store: Any = _store  # store(array, index, lanes)
splat: Any = _splat  # splat(number) -> that number in every lane


def _define(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [_widen(builder, argument) for argument in arguments]
            # "contract" allows fused multiply-adds and no other reordering.
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _lanes(left, right), generate

    @overload(python_operator)
    def select(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if _lanes in (left, right) and {left, right} <= {_lanes, types.float64}:
            return lambda left, right: apply(left, right)
        return None


for _operator, _instruction in [
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
]:
    _define(_operator, _instruction)
