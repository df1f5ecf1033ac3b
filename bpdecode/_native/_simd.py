"""Vectors of 16 float32 or int32, or of 8 float64 or 8 int64 for kernels.

These are LLVM's portable vector types: one AVX-512 register, two of AVX2 or four of NEON. Unlike loops left to the
vectoriser, they need no proof that arrays do not overlap. Floats take + - * /, with scalars too, and words take ^ &.
int32 takes + - &, and comparisons. Of the functions on floats, float64 has only `absolute` and `maximum`.
A mask is an integer with a bit for each lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from bpdecode._native._pointers import address, intrinsic

LANES, WORDS = 16, 8
Vector = Any  # it exists only inside kernels

INTS = ir.VectorType(ir.IntType(32), LANES)
_MASK, _INT64 = ir.IntType(LANES), ir.IntType(64)
_MANTISSA_BITS = 23


class _Vector(types.Type):
    def __init__(self, item: str) -> None:
        self.item = item
        super().__init__(f"vector({item})")

    @property
    def layout(self) -> Any:
        if self.item == "float32":
            return ir.VectorType(ir.FloatType(), LANES)
        if self.item in ("int16", "int32"):
            return ir.VectorType(ir.IntType(int(self.item[3:])), LANES)
        return ir.VectorType(ir.DoubleType() if self.item == "float64" else _INT64, WORDS)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.layout)


FLOATS, _DOUBLES, SHORTS, _INDICES, _WORDS = map(_Vector, ("float32", "float64", "int16", "int32", "int64"))


def constant(value: float) -> Any:
    return ir.Constant(FLOATS.layout, [ir.FloatType()(value)] * LANES)


def _spread(context: Any, builder: Any, kind: Any, value: Any, like: _Vector = FLOATS) -> Any:
    """A vector as it is, and a scalar in every lane."""
    if isinstance(kind, _Vector):
        return value
    item = context.cast(builder, value, kind, getattr(types, like.item))
    first = builder.insert_element(ir.Constant(like.layout, None), item, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), like.layout.count), None))


def _kind_among(kinds: tuple[Any, ...]) -> _Vector:
    """The vector that scalars stand for beside these."""
    return next((kind for kind in (_DOUBLES, _INDICES) if kind in kinds), FLOATS)


def _less(builder: Any, first: Any, second: Any) -> Any:
    return (builder.icmp_signed if first.type == INTS else builder.fcmp_ordered)("<", first, second)


def lanewise(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """The signature and code of an intrinsic whose arguments are all vectors, or scalars that stand for them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like, pairs = _kind_among(signature.args), zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, kind, value, like) for kind, value in pairs))

    return result(*kinds), generate


def _define_operator(function: Any, vectors: tuple[_Vector, ...], emit: Callable[..., Any]) -> None:
    class Typing(AbstractTemplate):
        def generic(self, arguments: Any, _keywords: Any) -> Any:
            return next((vector(*arguments) for vector in vectors if vector in arguments), None)

    infer_global(function)(Typing)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *kinds)(lanewise(vectors[0], (), emit)[1])


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, first: Any, second: Any) -> Any:
        if first.type == SHORTS.layout:
            return call(builder, f"llvm.s{name}.sat.v16i16", first.type, first, second)
        if first.type == INTS:
            return getattr(builder, name)(first, second)
        return getattr(builder, f"f{name}")(first, second, flags=["contract"])

    return emit


_define_operator(operator.add, (FLOATS, _DOUBLES, SHORTS, _INDICES), _arithmetic("add"))
_define_operator(operator.sub, (FLOATS, _DOUBLES, SHORTS, _INDICES), _arithmetic("sub"))
_define_operator(operator.mul, (FLOATS, _DOUBLES), lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define_operator(operator.truediv, (FLOATS, _DOUBLES), lambda builder, a, b: builder.fdiv(a, b))
_define_operator(operator.xor, (_WORDS,), lambda builder, a, b: builder.xor(a, b))
_define_operator(operator.and_, (_WORDS, _INDICES), lambda builder, a, b: builder.and_(a, b))


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [v.type for v in values]), name)
    return builder.call(function, values, fastmath=("reassoc", "nnan") if result == ir.FloatType() else ())


def mask_flags(builder: Any, mask: Any) -> Any:
    return builder.bitcast(builder.trunc(mask, _MASK), ir.VectorType(ir.IntType(1), LANES))


def _place(context: Any, builder: Any, signature: Any, values: Any, layout: Any, count: int) -> Any:
    return builder.bitcast(
        address(context, builder, signature.args[0], values[0], values[1], count), layout.as_pointer()
    )


@intrinsic
def load(_typing: Any, pointer: Any, _index: Any) -> Any:
    """The vector that starts at `pointer[index]`."""
    vector = _Vector(pointer.dtype.name)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, signature, values, vector.layout, vector.layout.count), align=1)

    return vector(pointer, types.int64), generate


@intrinsic
def store(_typing: Any, pointer: Any, _index: Any, vector: Any) -> Any:
    """Writes a vector from `pointer[index]` on. Floats written to bytes must lie in [0, 256), and are rounded down."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = values[2]
        if pointer.dtype == types.uint8:
            value = builder.trunc(builder.fptosi(value, INTS), ir.VectorType(ir.IntType(8), LANES))
        builder.store(value, _place(context, builder, signature, values, value.type, value.type.count), align=1)

    return types.none(pointer, types.int64, vector), generate


@intrinsic
def prefetch(_typing: Any, pointer: Any, _index: Any) -> Any:
    """Starts to bring `pointer[index]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place, flags = _place(context, builder, signature, values, ir.IntType(8), 1), map(ir.IntType(32), (0, 3, 1))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, *flags)

    return types.none(pointer, types.int64), generate


def _mask_place(context: Any, builder: Any, kind: Any, words: Any, index: Any) -> Any:
    if isinstance(kind, types.Array):
        address(context, builder, kind, words, builder.lshr(index, _INT64(2)))
    return builder.gep(builder.bitcast(address(context, builder, kind, words, _INT64(0)), _MASK.as_pointer()), [index])


@intrinsic
def mask_at(_typing: Any, words: Any, _index: Any) -> Any:
    """Bits 16 * index to 16 * index + 15 of a bit set."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.zext(builder.load(_mask_place(context, builder, words, *values)), _INT64)

    return types.int64(words, types.int64), generate


def _lanes_of_byte(builder: Any, byte: Any) -> Any:
    """Eight floats, each 0 or 1 as the byte's bits are, from a table."""
    row, name = ir.VectorType(ir.FloatType(), 8), "bpdecode_lanes_of_byte"
    if name not in builder.module.globals:
        rows = [ir.Constant(row, [float(value >> bit & 1) for bit in range(8)]) for value in range(256)]
        cgutils.global_constant(builder.module, name, ir.Constant(ir.ArrayType(row, 256), rows), "linkonce_odr")
    return builder.load(builder.gep(builder.module.globals[name], [_INT64(0), builder.zext(byte, _INT64)]))


@intrinsic
def add_where(_typing: Any, _total: Any, words: Any, _index: Any, _terms: Any) -> Any:
    """Adds finite terms to a total, in the lanes of `mask_at(words, index)`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        total, bits, index, terms = values
        place = _mask_place(context, builder, words, bits, index)
        if "+avx512f" in context.codegen().magic_tuple()[2]:
            flags = builder.bitcast(builder.load(place), ir.VectorType(ir.IntType(1), LANES))
            return builder.select(flags, builder.fadd(total, terms), total)
        # Without mask registers, multiplying by zeros and ones is faster than selecting, and as exact.
        place = builder.bitcast(place, ir.IntType(8).as_pointer())
        halves = (_lanes_of_byte(builder, builder.load(builder.gep(place, [_INT64(half)]))) for half in range(2))
        ones = builder.shuffle_vector(*halves, ir.Constant(INTS, list(range(LANES))))
        return builder.fadd(total, builder.fmul(ones, terms, flags=["contract"]), flags=["contract"])

    return FLOATS(FLOATS, words, types.int64, FLOATS), generate


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    """A number in every lane."""
    return lanewise(FLOATS, (value,), lambda _builder, vector: vector)


@intrinsic
def repeated(_typing: Any, value: Any) -> Any:
    """An integer in every lane of a vector of int32."""
    return _INDICES(value), lambda context, builder, _signature, x: _spread(context, builder, value, x[0], _INDICES)


@intrinsic
def no_bits(_typing: Any) -> Any:
    """Words that are all zero."""
    return lanewise(_WORDS, (), lambda _builder: ir.Constant(_WORDS.layout, None))


@intrinsic
def nonzero_words(_typing: Any, words: Any) -> Any:
    """The mask of the words in which any bit is set."""

    def emit(builder: Any, vector: Any) -> Any:
        flags = builder.icmp_signed("!=", vector, ir.Constant(_WORDS.layout, None))
        return builder.zext(builder.bitcast(flags, ir.IntType(WORDS)), _INT64)

    return lanewise(types.int64, (words,), emit)


@intrinsic
def minimum(_typing: Any, first: Any, second: Any) -> Any:
    """Lane by lane; the second where the first is NaN."""
    return lanewise(_kind_among((first, second)), (first, second), lambda b, x, y: b.select(_less(b, x, y), x, y))


@intrinsic
def maximum(_typing: Any, first: Any, second: Any) -> Any:
    """Lane by lane; the second where the first is NaN."""
    return lanewise(_kind_among((first, second)), (first, second), lambda b, x, y: b.select(_less(b, y, x), x, y))


@intrinsic
def absolute(_typing: Any, vector: Any) -> Any:
    """Lane by lane, of float64."""
    return lanewise(_DOUBLES, (vector,), lambda b, x: call(b, "llvm.fabs.v8f64", x.type, x))


@intrinsic
def below(_typing: Any, first: Any, second: Any) -> Any:
    """The mask of the lanes in which the first is less than the second."""
    return lanewise(types.int64, (first, second), lambda b, x, y: b.zext(b.bitcast(_less(b, x, y), _MASK), _INT64))


@intrinsic
def where(_typing: Any, _mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes of the mask, and `other` in the rest."""
    like = _kind_among((chosen, other))

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pairs = (chosen, values[1]), (other, values[2])
        return builder.select(
            mask_flags(builder, values[0]), *(_spread(context, builder, *pair, like) for pair in pairs)
        )

    return like(types.int64, chosen, other), generate


@intrinsic
def lane_sum(_typing: Any, vector: Any) -> Any:
    """The sum over the lanes."""
    single = ir.FloatType()
    return lanewise(
        types.float32, (vector,), lambda b, x: call(b, "llvm.vector.reduce.fadd.v16f32", single, single(-0.0), x)
    )


@intrinsic
def lane_min(_typing: Any, vector: Any) -> Any:
    """The least lane."""
    return lanewise(types.float32, (vector,), lambda b, x: call(b, "llvm.vector.reduce.fmin.v16f32", ir.FloatType(), x))


@intrinsic
def rough_log(_typing: Any, vector: Any) -> Any:
    """The natural logarithm of normal, positive floats, read off their bits. It is up to 0.06 too low."""

    def emit(builder: Any, value: Any) -> Any:
        bits = builder.sub(builder.bitcast(value, INTS), builder.bitcast(constant(1.0), INTS))
        return builder.fmul(builder.sitofp(bits, FLOATS.layout), constant(math.log(2) / 2**_MANTISSA_BITS))

    return lanewise(FLOATS, (vector,), emit)


@intrinsic
def rough_exp(_typing: Any, vector: Any) -> Any:
    """The exponential of floats between -87 and 87, within 0.02%."""

    def emit(builder: Any, value: Any) -> Any:
        power = builder.fmul(value, constant(1 / math.log(2)))
        whole = call(builder, "llvm.floor.v16f32", FLOATS.layout, power)
        rest = builder.fsub(power, whole)
        series = constant(0.0782)
        for coefficient in (0.2262, 0.6956, 1.0):
            series = builder.fadd(
                builder.fmul(series, rest, flags=["contract"]), constant(coefficient), flags=["contract"]
            )
        mantissa = builder.bitcast(series, INTS)
        exponent = builder.shl(builder.fptosi(whole, INTS), ir.Constant(INTS, [_MANTISSA_BITS] * LANES))
        return builder.bitcast(builder.add(mantissa, exponent), FLOATS.layout)

    return lanewise(FLOATS, (vector,), emit)


@intrinsic
def lowest_bit(_typing: Any, _word: Any) -> Any:
    """The place of the lowest set bit of a word that is not zero."""
    return types.int64(types.int64), lambda _context, builder, _signature, x: builder.cttz(x[0], ir.IntType(1)(1))


@intrinsic
def word_at(_typing: Any, pointer: Any, _index: Any) -> Any:
    """The eight bytes from `pointer[index]` on, as a little-endian word."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, signature, values, _INT64, 8), align=1)

    return types.int64(pointer, types.int64), generate
