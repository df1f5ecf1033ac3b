"""How every numba kernel is compiled."""

import contextlib
import functools
import gc
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba import extending
from numba.core import event

from bpdecode._native._cache import keep_on_disk
from bpdecode._native._pointers import borrow

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` that releases the GIL, and caches on disk wherever a folder is writable."""

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
        keep_on_disk(dispatcher)
        return cast(Function, dispatcher)

    return compile_lazily


def _unfinished_pipeline() -> dict[str, Any]:
    """Options that leave a routine unoptimised, since the kernel that it is linked into optimises it.

    numba would do that, and make machine code, at every level of calls, which doubles the first run's wait. This
    overrides private methods. Where they are not as expected it gives no options, and that wait is all that is lost.
    """
    try:
        from numba.core.codegen import JITCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}
    needed = "_optimize_final_module", "_finalize_final_module", "_get_module_for_linking"
    if not (_OLDEST_TRIED <= numba.version_info.short <= _NEWEST_TRIED and set(needed) <= set(dir(JITCodeLibrary))):
        return {}

    class Unfinished(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True
            self._shared_module = self._get_module_for_linking().clone()
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"  # for which LLVM emits nothing
            super()._finalize_final_module()

    class RoutineCompiler(Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = Unfinished(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            return super().define_pipelines()

    return {"pipeline_class": RoutineCompiler}


_OLDEST_TRIED, _NEWEST_TRIED = (0, 61), (0, 68)
_ROUTINE = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    **_unfinished_pipeline(),
}


def routine(function: Function) -> Function:
    """A part of a kernel. It has no Python entry to compile, counts no references and cannot allocate."""
    # Left unsaid, `forceinline` is inherited from a caller, and LLVM takes minutes over the one function that results.
    return cast(Function, extending.register_jitable(forceinline=False, **_ROUTINE)(function))


def inlined(function: Function) -> Function:
    """A `routine` that is too short to be worth a call."""
    return cast(Function, extending.register_jitable(forceinline=True, **_ROUTINE)(function))


@functools.cache
def alone(function: Function) -> Function:
    """A `routine` as a kernel of its own, to call from Python."""
    return cast(Function, numba.njit(lambda *arguments: function(*borrow(arguments))))


class _Announcer(event.Listener):
    announced = False  # once a process, however many kernels compile
    paused = False  # the garbage collector

    def on_start(self, _event: Any) -> None:
        if not self.announced and sys.stderr is not None:
            print(
                "bpdecode: compiling its kernels, which takes up to a minute. Later runs reuse them.", file=sys.stderr
            )
        _Announcer.announced = True
        if gc.isenabled():  # searching numba's many small objects for cycles would take a tenth of the wait
            self.paused = True
            gc.disable()

    def on_end(self, _event: Any) -> None:
        pass


@contextlib.contextmanager
def compile_notice() -> Iterator[None]:
    """Says so on stderr if a kernel has to be compiled, and not merely loaded."""
    listener = _Announcer()
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        if listener.paused:
            gc.enable()
