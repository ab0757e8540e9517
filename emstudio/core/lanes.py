"""Lanes: 32 float64 numbers that a compiled kernel treats as one.

A kernel reads as if it handled one row, and handles 32 in the processor's vector registers,
whatever their width. Numba's own vectoriser gives up on short inner loops, and its `exp` is scalar.

Numba's cache does not notice changes to this file: after one, delete the `__pycache__` folders.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 32
#: `exp` gives 0 below this, so that products of its results never become slow subnormal numbers.
SMALLEST_EXPONENT = -200.0

#: For kernels. Sums keep their written order, and NaN and infinity their meaning.
compiled = njit(nogil=True, cache=True, fastmath={"contract"}, error_model="numpy")
#: For parts of kernels. A call would cost more than some of them do.
inlined = njit(forceinline=True, fastmath={"contract"}, error_model="numpy")

#: Untyped, since callers do not pass the first argument, which is the compiler's.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_DOUBLES, _INTEGERS = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64)))
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023


def allocate(rows: int) -> np.ndarray:
    """Room for some `Lanes`, aligned to the cache's lines: straddling them halves the speed."""
    room = np.empty(rows * WIDTH + 8)
    first = -room.ctypes.data // 8 % 8
    return room[first : first + rows * WIDTH].reshape(rows, WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES = _Lanes()


def _pick(builder: Any, vector: Any, places: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), list(places))
    return builder.shuffle_vector(vector, vector, mask)


def _on_lanes(build: Callable[..., Any], result: Any = _LANES) -> Callable[..., Any]:
    """Code that calls `build` on vectors. A plain number stands for itself in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for kind, value in zip(signature.args, arguments, strict=True):
            if kind != _LANES:
                number = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
                value = _pick(builder, first, [0] * WIDTH)
            vectors.append(value)
        return build(builder, *vectors)

    return lambda *kinds: (result(*kinds), generate)


def _define(operations: tuple[Any, Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _on_lanes(lambda builder, x, y: getattr(builder, instruction)(x, y))(a, b)

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None

    for operation in operations:
        overload(operation, strict=False)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


def _address(
    context: Any, builder: Any, signature: Any, arguments: Any, kind: Any = _DOUBLES
) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, kind.as_pointer()), [row])


def _holds_lanes(array: Any) -> bool:
    return array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """`array.reshape(-1, WIDTH)[row]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(array, row), generate) if _holds_lanes(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """`array.reshape(-1, WIDTH)[row] = lanes`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, row, _LANES), generate) if _holds_lanes(array) else None


@intrinsic
def store_whole(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """The same, for an array of integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.IntType(array.dtype.bitwidth), WIDTH)
        address = _address(context, builder, signature, arguments, kind)
        builder.store(builder.fptoui(arguments[2], kind), address, align=1)

    return (types.void(array, row, _LANES), generate) if array.layout == "C" else None


@intrinsic
def fill(_: Any, number: Any) -> Any:
    return _on_lanes(lambda builder, x: x)(number)


@intrinsic
def add_product(_: Any, start: Any, a: Any, b: Any) -> Any:
    """start + a * b, in one instruction where the processor has it."""

    def build(builder: Any, z: Any, x: Any, y: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        name = f"llvm.fmuladd.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x, y, z])

    return _on_lanes(build)(start, a, b)


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(a < b, then, otherwise)`."""

    def build(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", x, y), yes, no)

    return _on_lanes(build)(a, b, then, otherwise)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, in an order that no processor changes."""

    def build(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) >= 1:
            x = builder.fadd(*(_pick(builder, x, range(at, at + half)) for at in (0, half)))
        return builder.extract_element(x, ir.IntType(32)(0))

    return _on_lanes(build, types.float64)(lanes)


#: Adding this rounds a number to a whole one, n, and leaves n + the bias in the lowest bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS + _EXPONENT_BIAS


@intrinsic
def _power_of_two(_: Any, rounded: Any) -> Any:
    """2ⁿ, from n + `_ROUNDER`."""

    def build(builder: Any, x: Any) -> Any:
        bits = builder.shl(builder.bitcast(x, _INTEGERS), _INTEGERS([_MANTISSA_BITS] * WIDTH))
        return builder.bitcast(bits, _DOUBLES)

    return _on_lanes(build)(rounded)


@intrinsic
def _binary_exponent(_: Any, positive: Any) -> Any:
    """floor(log₂ x) + `_ROUNDER`."""

    def build(builder: Any, x: Any) -> Any:
        bits = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([_MANTISSA_BITS] * WIDTH))
        base = builder.bitcast(_DOUBLES([_ROUNDER - _EXPONENT_BIAS] * WIDTH), _INTEGERS)
        return builder.bitcast(builder.or_(bits, base), _DOUBLES)

    return _on_lanes(build)(positive)


_LOG_2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))


@inlined
def exp(x: Any) -> Any:
    """eˣ for x ≤ 0, to about 14 digits: a power of two times the series of what is left."""
    rounded = add_product(_ROUNDER, x, 1 / _LOG_2)
    rest = add_product(x, rounded - _ROUNDER, -_LOG_2)
    series = fill(_EXP_SERIES[0])
    for coefficient in _EXP_SERIES[1:]:
        series = add_product(coefficient, series, rest)
    return where_less(SMALLEST_EXPONENT, x, series * _power_of_two(rounded), 0.0)


@inlined
def log(x: Any) -> Any:
    """The logarithm of a positive number, as n log 2 + 2 atanh((x - 2ⁿ) / (x + 2ⁿ))."""
    rounded = _binary_exponent(x * math.sqrt(2.0))
    power = _power_of_two(rounded)
    ratio = (x - power) / (x + power)
    series = fill(_ATANH_SERIES[0])
    for coefficient in _ATANH_SERIES[1:]:
        series = add_product(coefficient, series, ratio * ratio)
    return add_product(ratio * series, rounded - _ROUNDER, _LOG_2)
