"""Records: Python objects whose fields kernels read by name, through one address.

A record's `__init__` sets its fields: flat arrays, numbers, other records, and named tuples of those. They are then
fixed, except for counters. A kernel sees each array as a pointer, or as a checked array if bounds checks are on.
Passing a record costs one word however much it holds, both from Python and between routines.

    class Stack(Record):
        def __init__(self, capacity: int) -> None:
            self.size = counter()
            self.items = np.zeros(capacity, np.int32)
"""

import functools
import hashlib
import struct
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from bpdecode._native._pointers import CHECKING_BOUNDS

_WORD = ir.IntType(64)


class _Counter(int):
    pass


def counter() -> int:
    """Declares a field that kernels and Python may change. It starts at zero."""
    return _Counter()


class _Sealing(type):
    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        record = super().__call__(*arguments, **keywords)
        record._seal()
        return record


class Record(metaclass=_Sealing):
    """See the module's docstring."""

    def _seal(self) -> None:
        """Writes every field into one block of words, which then holds the only copy of the counters."""
        fields = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        words: list[int] = []
        layout = tuple(
            (name, len(words), _pack(value, words), type(value) is _Counter) for name, value in fields.items()
        )
        counters, block = {name: at for name, at, _, counts in layout if counts}, np.array(words, np.int64)
        for name in counters:
            del vars(self)[name]
        kind = _record_type(type(self).__name__, layout)
        vars(self).update(_fields=fields, _counters=counters, _block=block, _at=block.ctypes.data, _numba_type_=kind)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)["_fields"]

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._seal()

    if not TYPE_CHECKING:  # or mypy would accept any name

        def __getattr__(self, name: str) -> int:
            if name not in vars(self).get("_counters", ()):
                raise AttributeError(f"{type(self).__name__} has no field {name!r}")
            return int(self._block[self._counters[name]])

        def __setattr__(self, name: str, value: Any) -> None:
            if "_block" not in vars(self):
                vars(self)[name] = value
            elif name in self._counters:
                self._block[self._counters[name]] = value
            else:
                raise AttributeError(f"{type(self).__name__}.{name} is no counter, and kernels take it to be fixed")


def _pack(value: Any, words: list[int]) -> Any:
    """Appends a field's words, and returns its numba type."""
    if isinstance(value, np.ndarray):
        if value.ndim != 1 or not value.flags.c_contiguous:
            raise TypeError(f"a record's arrays must be flat and contiguous, not of shape {value.shape}")
        words += value.ctypes.data, len(value)
        return _array_type(value.dtype)
    if isinstance(value, Record):
        words.append(vars(value)["_at"])
        return vars(value)["_numba_type_"]
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_pack(item, words) for item in value], type(value))
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return types.float64
    words.append(int(value))
    return types.int64


@functools.cache
def _array_type(dtype: Any) -> Any:
    return types.Array(from_dtype(dtype), 1, "C") if CHECKING_BOUNDS else types.CPointer(from_dtype(dtype))


class _RecordType(types.Type):
    def __init__(self, name: str, layout: tuple[tuple[str, int, Any, bool], ...]) -> None:
        self.fields = {field: rest for field, *rest in layout}
        super().__init__(f"{name}_{hashlib.sha256(repr(layout).encode()).hexdigest()[:12]}")


_record_type = functools.cache(_RecordType)


@register_model(_RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _RecordType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_RecordType)
def _unbox(_kind: _RecordType, record: Any, call: Any) -> Any:
    number = call.pyapi.object_getattr_string(record, "_at")
    address = call.pyapi.long_as_voidptr(number)
    call.pyapi.decref(number)
    return NativeValue(call.builder.bitcast(address, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:  # type: ignore[override]
        return record.fields[name][1] if name in record.fields else None


def _read(context: Any, builder: Any, block: Any, kind: Any, at: int, fixed: bool) -> tuple[Any, int]:
    """Emits the value whose words start at `at`. Returns it, and where the next one starts."""

    def word(offset: int, layout: Any) -> Any:
        value = builder.load(builder.bitcast(builder.gep(block, [_WORD(at + offset)]), layout.as_pointer()))
        if fixed:  # or every store would make LLVM read it again
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, types.BaseTuple):
        items = []
        for item_kind in cast(Any, kind):
            item, at = _read(context, builder, block, item_kind, at, fixed)
            items.append(item)
        return context.make_tuple(builder, kind, items), at
    if isinstance(kind, types.Array):
        array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        size = _WORD(context.get_abi_sizeof(item))
        populate_array(array, word(0, item.as_pointer()), [word(1, _WORD)], [size], size, meminfo=None)
        return array._getvalue(), at + 2
    return word(0, context.get_value_type(kind)), at + 1 + isinstance(kind, types.CPointer)


@lower_getattr_generic(_RecordType)
def _get(context: Any, builder: Any, record: _RecordType, block: Any, name: str) -> Any:
    at, kind, counts = record.fields[name]
    return _read(context, builder, block, kind, at, not counts)[0]


@lower_setattr_generic(_RecordType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    at, kind, counts = signature.args[0].fields[name]
    if not counts:
        raise TypeError(f"{name} is no counter, so a kernel cannot set it")
    builder.store(context.cast(builder, values[1], signature.args[1], kind), builder.gep(values[0], [_WORD(at)]))
