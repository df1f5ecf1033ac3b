"""Routines that are compiled only when a kernel first comes to them, so that nobody waits for what they never use.

A kernel finds such a routine's address in a table. Where that has none, it stops with an exception, and `patiently`
compiles the routine and starts the call again.
"""

import functools
import hashlib
import typing
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import binding, ir
from numba import types

from bpdecode._native._jit import Function, compile_notice, kernel, register
from bpdecode._native._pointers import intrinsic

Result = TypeVar("Result")

_WORD, _SYMBOL = ir.IntType(64), "bpdecode_on_demand"
_PLACES = 1 << 20  # so that no two share one; pages that are never written take no memory
_TABLE = np.zeros((_PLACES, 2), np.int64)  # a key and an address
_KERNELS: dict[str, Any] = {}
_RESULTS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}
binding.add_symbol(_SYMBOL, _TABLE.ctypes.data)


class _NotCompiledError(Exception):
    """Its arguments are the routine's name and signature, and their key."""


def on_demand(function: Function) -> Function:
    """A `routine` of that kind. It returns None, an int, a float, a bool or a tuple of those, as it is annotated."""
    name, hint = f"{function.__module__}.{function.__name__}", typing.get_type_hints(function)["return"]
    result = _RESULTS.get(hint) or types.BaseTuple.from_types([_RESULTS[item] for item in typing.get_args(hint)])
    _KERNELS[name] = kernel(_nrt=False, no_cfunc_wrapper=True)(function)

    @intrinsic
    def call(_typing: Any, packed: Any) -> Any:
        signature = result(*packed)
        key = int.from_bytes(hashlib.sha256(f"{name}{signature}".encode()).digest()[:7], "little")

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            table = builder.module.globals.get(_SYMBOL) or ir.GlobalVariable(builder.module, _WORD, _SYMBOL)
            found, address = (builder.load(builder.gep(table, [_WORD(2 * (key % _PLACES) + at)])) for at in range(2))
            with builder.if_then(builder.icmp_signed("!=", found, _WORD(key)), likely=False):
                context.call_conv.return_user_exc(builder, _NotCompiledError, (name, signature, key))
            kind = context.call_conv.get_function_type(result, signature.args)
            arguments = [builder.extract_value(values[0], place) for place in range(len(packed))]
            callee = builder.inttoptr(address, kind.as_pointer())
            status, value = context.call_conv.call_function(builder, callee, result, signature.args, arguments)
            with builder.if_then(status.is_error, likely=False):
                context.call_conv.return_status_propagate(builder, status)
            return value

        return result(packed), generate

    def stand_in(*arguments: Any) -> Any:
        return call(arguments)

    stand_in.__qualname__ = function.__qualname__
    return cast(Function, register(stand_in, forceinline=True))


def patiently(call: Callable[..., Result]) -> Callable[..., Result]:
    """Repeats a call until its kernels have all that they need. It must not keep the scratch space of a failed try."""

    @functools.wraps(call)
    def repeat(*arguments: Any) -> Result:
        while True:
            try:
                return call(*arguments)
            except _NotCompiledError as missing:
                name, signature, key = missing.args
            with compile_notice():
                _KERNELS[name].compile(signature)
            compiled = _KERNELS[name].overloads[signature.args]
            _TABLE[key % _PLACES, 1] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
            _TABLE[key % _PLACES, 0] = key

    return repeat
