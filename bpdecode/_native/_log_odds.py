"""Vectors of 16 log-odds in 16-bit fixed point, which `load` and `store` take from arrays of int16.

They add and subtract, and saturate at 177 nats. A step is the last bit of a float32's upper half, so they turn into
chances and back by their bits alone, within 0.06 nats.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types

from bpdecode._native._pointers import intrinsic
from bpdecode._native._simd import FLOATS, INTS, LANES, SHORTS, call, constant, lanewise, mask_flags

STEPS_A_NAT = 128 / math.log(2)
_WIDEST = 60 * 128  # steps; the odds of more might not be normal floats
_HALF = ir.Constant(INTS, [16] * LANES)


def _steps(value: int) -> Any:
    return ir.Constant(SHORTS.layout, [value] * LANES)


@intrinsic
def in_steps(_typing: Any, nats: Any) -> Any:
    """From floats, which must be within range."""

    def emit(builder: Any, value: Any) -> Any:
        return builder.trunc(builder.fptosi(builder.fmul(value, constant(STEPS_A_NAT)), INTS), SHORTS.layout)

    return lanewise(SHORTS, (nats,), emit)


@intrinsic
def in_nats(_typing: Any, steps: Any) -> Any:
    """As floats."""
    return lanewise(FLOATS, (steps,), lambda b, x: b.fmul(b.sitofp(x, FLOATS.layout), constant(1 / STEPS_A_NAT)))


@intrinsic
def chance_of(_typing: Any, steps: Any) -> Any:
    """The chances that have these log-odds."""

    def emit(builder: Any, value: Any) -> Any:
        value = call(builder, "llvm.smax.v16i16", SHORTS.layout, value, _steps(-_WIDEST))
        value = call(builder, "llvm.smin.v16i16", SHORTS.layout, value, _steps(_WIDEST))
        upper = builder.zext(builder.add(value, _steps(127 * 128)), INTS)
        odds = builder.bitcast(builder.shl(upper, _HALF), FLOATS.layout)
        return builder.fdiv(odds, builder.fadd(odds, constant(1.0)))

    return lanewise(FLOATS, (steps,), emit)


@intrinsic
def log_odds_of(_typing: Any, _chance: Any, _mask: Any) -> Any:
    """Those of chances that are neither 0 nor 1; in the lanes of the mask, those of their complements."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        chance, rest = builder.bitcast(values[0], INTS), builder.bitcast(builder.fsub(constant(1.0), values[0]), INTS)
        bits = builder.select(mask_flags(builder, values[1]), builder.sub(rest, chance), builder.sub(chance, rest))
        return builder.trunc(builder.ashr(bits, _HALF), SHORTS.layout)

    return SHORTS(FLOATS, types.int64), generate
