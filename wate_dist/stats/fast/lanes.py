"""A Numba type that holds one number for each of WIDTH resamples, in one vector register.

Kernels are written as for a single resample. Arithmetic on `Lanes` does WIDTH of them at once,
and a plain number stands for the same value in every lane. Lanes never mix, so no result depends
on WIDTH. The functions here take plain numbers too.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from wate_dist.stats.arrays import Floats

Lanes: TypeAlias = Any  # one such value, or an array of them

_config: Any = numba.config
_FEATURES = (
    codegen.get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
)
WIDTH = 8 if "+avx512f" in _FEATURES else 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def zeros(*shape: int) -> Floats:
    """For NumPy's side: an array for `over`, with its last axis rounded up to whole lanes."""
    shape = (*shape[:-1], -(-shape[-1] // WIDTH) * WIDTH)
    buffer = np.zeros(math.prod(shape) + WIDTH)
    skip = -buffer.ctypes.data // 8 % WIDTH  # a vector that straddles cache lines is slow
    return buffer[skip : skip - WIDTH].reshape(shape)


def _over(_typing: Any, array: Any) -> Any:
    """A contiguous array of floats (..., B), as `Lanes` (..., B / WIDTH)."""
    if array.dtype != types.float64 or array.layout != "C":
        return None
    result = types.Array(_LANES, array.ndim, "C", aligned=False)

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        old = context.make_array(array)(context, builder, values[0])
        new = context.make_array(result)(context, builder)
        *shape, last = cgutils.unpack_tuple(builder, old.shape)
        strides = cgutils.unpack_tuple(builder, old.strides)
        context.populate_array(
            new,
            data=builder.bitcast(old.data, new.data.type),
            shape=[*shape, builder.udiv(last, last.type(WIDTH))],
            strides=[*strides[:-1], last.type(8 * WIDTH)],
            itemsize=last.type(8 * WIDTH),
            meminfo=old.meminfo,
        )
        if context.enable_nrt:
            context.nrt.incref(builder, result, new._getvalue())
        return new._getvalue()

    return result(array), lower


def _from_bytes(_typing: Any, word: Any) -> Any:
    """The WIDTH bytes of a whole number, as `Lanes`."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        run = builder.bitcast(values[0], ir.VectorType(ir.IntType(8), WIDTH))
        return builder.uitofp(run, _VECTOR)

    return _LANES(word), lower


over: Any = intrinsic(_over)
from_bytes: Any = intrinsic(_from_bytes)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Have `emit` called with arguments that are all of the result's type."""

    def alike(context: Any, builder: Any, value: Any, kind: Any, result: Any) -> Any:
        if kind == _LANES:
            return value
        number, zero = context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
        if result != _LANES:
            return number
        first = builder.insert_element(_VECTOR(ir.Undefined), number, zero)
        return builder.shuffle_vector(first, first, ir.VectorType(zero.type, WIDTH)(None))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = zip(values, signature.args, strict=True)
        return emit(builder, *(alike(context, builder, *x, signature.return_type) for x in both))

    return lower


def _operator(name: str, instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
        for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(function, *kinds)(_lowering(emit))


_operator("add", "fadd")
_operator("sub", "fsub")
_operator("mul", "fmul")
_operator("truediv", "fdiv")


def _typed(emit: Callable[..., Any], *kinds: Any) -> Any:
    return (_LANES if _LANES in kinds else types.float64)(*kinds), _lowering(emit)


def _from_llvm(name: str) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        full = f"llvm.{name}.{f'v{WIDTH}' if x.type == _VECTOR else ''}f64"
        kind = ir.FunctionType(x.type, [x.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), [x])

    return intrinsic(lambda _typing, x: _typed(emit, x))


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _whole(x: Any) -> Any:
    return ir.VectorType(ir.IntType(64), WIDTH) if x.type == _VECTOR else ir.IntType(64)


def _ldexp(builder: Any, x: Any, k: Any) -> Any:
    """Adding 1.5 * 2^52 leaves a whole number in the low bits, which go on to x's exponent."""
    whole = _whole(x)
    low = builder.bitcast(builder.fadd(k, x.type(1.5 * 2**52), flags=("nsz",)), whole)
    bits = builder.add(builder.bitcast(x, whole), builder.shl(low, whole(52)))
    return builder.bitcast(bits, x.type)


def _exponent(builder: Any, x: Any) -> Any:
    """The bits of 2^52, joined with a small whole number, are those of their sum."""
    whole = _whole(x)
    biased = builder.lshr(builder.bitcast(x, whole), whole(52))
    joined = builder.bitcast(builder.or_(biased, whole(0x4330000000000000)), x.type)
    return builder.fsub(joined, x.type(2.0**52 + 1022), flags=("nsz",))


fabs, rint, sqrt = map(_from_llvm, ("fabs", "rint", "sqrt"))
if_less: Any = intrinsic(lambda _, a, b, then, otherwise: _typed(_if_less, a, b, then, otherwise))
ldexp: Any = intrinsic(lambda _, x, k: _typed(_ldexp, x, k))  # x 2^k, if both are normal numbers
exponent: Any = intrinsic(lambda _, x: _typed(_exponent, x))  # k, for x = f 2^k with 1/2 <= f < 1
