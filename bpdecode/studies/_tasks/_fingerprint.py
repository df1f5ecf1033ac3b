"""A digest of a decoder's class and state that is the same in every process, which its pickle need not be.

Stored results are keyed by it. So what tells decoders apart is only added where it is present, and the digest of a
decoder that has none of it never changes.
"""

import copyreg
import hashlib
import inspect
import json
import pickle
import types
from collections.abc import Mapping
from typing import Any

import numpy as np


class _CycleError(Exception):
    """An object leads back to itself."""


def fingerprint(decoder: Any) -> str:
    try:
        try:
            text = json.dumps(_Description(once=False).of(decoder))
        except _CycleError:
            text = json.dumps(_Description(once=True).of(decoder))
    except (TypeError, AttributeError, RecursionError, pickle.PicklingError):
        try:
            text = pickle.dumps(decoder).hex()  # at worst, equal decoders are kept apart
        except (TypeError, AttributeError, RecursionError, pickle.PicklingError) as error:
            raise ValueError(f"a sinter decoder must be picklable, and {decoder!r} is not: {error}") from None
    return hashlib.sha256(text.encode()).hexdigest()[:12]


class _Description:
    """Turns objects into JSON values. With `once`, an object that is met again is given by its number."""

    def __init__(self, *, once: bool) -> None:
        self._once = once
        self._met: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id from being used again

    def of(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if id(value) in self._met:
            if not self._once:
                raise _CycleError
            return {"again": self._met[id(value)][0]}
        self._met[id(value)] = len(self._met), value
        described = self._parts(value)
        if not self._once:
            del self._met[id(value)]
        return described

    def _parts(self, value: Any) -> Any:
        if isinstance(value, bytes):
            return value.hex()
        if isinstance(value, np.ndarray | np.generic):
            return self.of(value.tolist())
        if isinstance(value, list | tuple | Mapping | set | frozenset):
            items = [self.of(item) for item in (value.items() if isinstance(value, Mapping) else value)]
            items = items if isinstance(value, list | tuple) else sorted(map(json.dumps, items))
            more = getattr(value, "default_factory", None) or getattr(value, "__dict__", None)  # of a subclass
            return {"items": items, "more": self.of(more)} if more else items
        if inspect.ismodule(value):
            return value.__name__
        if inspect.isclass(value) or inspect.isroutine(value):
            # The object that a method is bound to adds nothing if it is already being described.
            hidden = [part for part in _hidden_state(value) if self._once or id(part) not in self._met]
            return [value.__qualname__, self.of(_closure(value)), *([self.of(hidden)] if hidden else [])]
        try:
            parts = value.__reduce_ex__(2)
        except TypeError:
            if type(value) not in copyreg.dispatch_table:  # where NumPy's functions and patterns are
                raise
            parts = copyreg.dispatch_table[type(value)](value)
        return self.of(parts if isinstance(parts, str) else [*parts[:3], *(list(part or ()) for part in parts[3:5])])


def _closure(function: Any) -> list[Any]:
    return [cell.cell_contents for cell in getattr(function, "__closure__", None) or () if cell != types.CellType()]


def _hidden_state(value: Any) -> list[Any]:
    """What the name and the closure of a function or a class leave open."""
    owner = getattr(value, "__self__", None)
    if owner is not None and not inspect.ismodule(owner):
        return [owner, *_hidden_state(getattr(value, "__func__", None))]
    if "<" not in getattr(value, "__qualname__", ""):  # only <locals> and <lambda> name more than one thing
        return []
    if inspect.isclass(value):
        members = (item for base in value.__mro__ if "<" in base.__qualname__ for item in vars(base).items())
        return [[name, state] for name, member in members if (state := _member_state(name, member))]
    defaults = [found for name in ("__defaults__", "__kwdefaults__") if (found := getattr(value, name, None))]
    return defaults + (_code(value.__code__) if value.__name__ == "<lambda>" else [])


def _member_state(name: str, member: Any) -> list[Any]:
    """A class that a function makes can keep that function's arguments in its attributes or its methods."""
    member = getattr(member, "__func__", member)
    if not inspect.isfunction(member):
        return [] if name.startswith(("__", "_abc_")) or inspect.isdatadescriptor(member) else [member]
    if member.__code__.co_filename == "<string>" or hasattr(member, "__wrapped__"):  # as a dataclass writes them
        return []
    classes = member.__code__.co_freevars.count("__class__")
    return (_closure(member) if len(member.__code__.co_freevars) > classes else []) + _hidden_state(member)


def _code(code: types.CodeType) -> list[Any]:
    constants = [_code(one) if isinstance(one, types.CodeType) else one for one in code.co_consts]
    return [code.co_code, code.co_names, constants]
