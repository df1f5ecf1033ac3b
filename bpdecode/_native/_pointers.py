"""Bare pointers to arrays, which kernels index without numba's bookkeeping.

An array passed between numba functions is seven words, and every index is tested for a negative sign. Pointers cost
neither, and compile in a fraction of the time. With `NUMBA_BOUNDSCHECK=1` the arrays stay arrays, and are checked.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, extending, types
from numba.core import cgutils
from numpy.typing import NDArray

if vars(config)["DISABLE_JIT"]:
    raise RuntimeError("bpdecode's kernels use pointers and vectors, and run only compiled: unset NUMBA_DISABLE_JIT")

CHECKING_BOUNDS = bool(vars(config)["BOUNDSCHECK"])
intrinsic: Any = extending.intrinsic  # numba's own annotation counts the typing context as an argument

# Each is a flat array in Python, and its address in a kernel.
Bytes = NDArray[np.uint8]
Indices = NDArray[np.int32]
Words = NDArray[np.int64]
Floats = NDArray[np.float32]
Reals = NDArray[np.float64]

Item = TypeVar("Item", bound=np.generic)
Owner = TypeVar("Owner")
_CACHE_LINE = 64


def aligned_zeros(count: int, dtype: type[Item]) -> NDArray[Item]:
    """A flat array that starts on a cache line, so that no vector straddles two."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype)


def _borrowed_type(kind: Any) -> Any:
    if isinstance(kind, types.Array) and not CHECKING_BOUNDS:
        return types.CPointer(kind.dtype)
    if isinstance(kind, types.BaseTuple):
        fields = [_borrowed_type(field) for field in cast(Any, kind)]
        return types.BaseTuple.from_types(fields, getattr(kind, "instance_class", None))
    return kind


def _borrowed_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if _borrowed_type(kind) == kind:
        return value
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    fields = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    return context.make_tuple(builder, _borrowed_type(kind), [_borrowed_value(context, builder, *f) for f in fields])


@intrinsic
def _borrow(_typing: Any, owner: Any) -> Any:
    """A flat array as a pointer, or a tuple with all its arrays so. The kernel's caller keeps them alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = _borrowed_value(context, builder, owner, arguments[0])
        if context.enable_nrt:
            context.nrt.incref(builder, signature.return_type, value)
        return value

    return _borrowed_type(owner)(owner), generate


def address(context: Any, builder: Any, kind: Any, value: Any, index: Any, count: int = 1) -> Any:
    """Emits the address of `count` items from `index` on."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        for end in (index, builder.add(index, index.type(count - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
        value = array.data
    return builder.gep(value, [index])


@intrinsic
def _shifted(_typing: Any, pointer: Any, _offset: Any) -> Any:
    """The items from `offset` on."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if not isinstance(pointer, types.Array):
            return builder.gep(values[0], values[1:])
        array = context.make_array(pointer)(context, builder, values[0])  # a routine may not return a slice
        skipped = builder.select(builder.icmp_unsigned("<", values[1], array.nitems), values[1], array.nitems)
        array.data, array.nitems = builder.gep(array.data, [skipped]), builder.sub(array.nitems, skipped)
        array.shape = cgutils.pack_array(builder, [array.nitems])
        if context.enable_nrt:
            context.nrt.incref(builder, pointer, values[0])
        return array._getvalue()

    return pointer(pointer, types.int64), generate


borrow: Callable[[Owner], Owner] = _borrow
shifted: Callable[[NDArray[Item], int], NDArray[Item]] = _shifted
