"""How every numba kernel is compiled."""

import contextlib
import functools
import gc
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import event, targetconfig
from numba.core.typing import templates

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
    """Options that leave a routine unlinked and unoptimised, since the kernel that calls it does both.

    numba would do that, and make machine code, at every level of calls, which more than doubles the first wait. This
    overrides private methods. Where they are not as expected it gives no options, and that wait is all that is lost.
    """
    try:
        from numba.core.codegen import JITCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}
    needed = {"_optimize_functions", "_optimize_final_module", "_verify_declare_only_symbols"}
    needed |= {"_finalize_final_module", "_get_module_for_linking"}
    if not (_OLDEST_TRIED <= numba.version_info.short <= _NEWEST_TRIED and needed <= set(dir(JITCodeLibrary))):
        return {}

    class Unfinished(JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _verify_declare_only_symbols(self) -> None:
            pass

        def finalize(self) -> None:
            self.callees, self._linking_libraries = dict.fromkeys(self._linking_libraries), []
            super().finalize()

        def _finalize_final_module(self) -> None:
            self._finalized = True
            self.alone = super()._get_module_for_linking().clone()
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"  # for which LLVM emits nothing
            super()._finalize_final_module()

        def _get_module_for_linking(self) -> Any:
            module = self.alone.clone()
            for library in reversed(list(below(self, {}))[:-1]):  # what nothing calls yet would be dropped
                module.link_in(getattr(library, "alone", None) or library._get_module_for_linking(), preserve=True)
            return module

    def below(library: Any, found: dict[Any, None]) -> dict[Any, None]:
        """Adds a library after all that it calls."""
        for callee in getattr(library, "callees", ()):
            if callee not in found:
                below(callee, found)
        found[library] = None
        return found

    class RoutineCompiler(Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = Unfinished(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            return super().define_pipelines()

    return {"pipeline_class": RoutineCompiler}


_OLDEST_TRIED, _NEWEST_TRIED = (0, 61), (0, 68)
_ROUTINE = {"error_model": "numpy", "no_rewrites": True, **_unfinished_pipeline()}


def widened(kind: Any) -> Any:
    """The type that a routine takes an argument as, so that it is not compiled again for each literal and width."""
    kind = types.unliteral(kind)
    if isinstance(kind, types.Integer) and kind not in (types.int64, types.uint64):
        return types.int64
    return types.float64 if kind == types.float32 else kind


def register(function: Function, **options: Any) -> Function:
    """As numba's `register_jitable`, but that it compiles once for all callers and `widened` arguments."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "nopython": True, "_nrt": False, **options}
    plain: Any = templates.make_overload_template(function, lambda *_, **__: function, options, False, "never")

    def generic(template: Any, arguments: Any, keywords: Any) -> Any:
        return plain.generic(template, tuple(map(widened, arguments)), keywords)

    def get_impl(template: Any, arguments: Any, keywords: Any) -> Any:
        """numba would compile again for callers with other options, of which a routine inherits only `fastmath`."""
        fastmath = getattr(targetconfig.ConfigStack.top_or_none(), "fastmath", None)
        key = arguments, tuple(keywords.items()), frozenset(getattr(fastmath, "flags", ()))
        if key not in compiled:
            compiled[key] = plain._get_impl(template, arguments, keywords)
        return compiled[key]

    compiled: dict[Any, Any] = {}
    template = templates.infer(type(plain)(plain.__name__, (plain,), {"generic": generic, "_get_impl": get_impl}))
    templates.infer_global(function, types.Function(template))
    return function


def routine(function: Function) -> Function:
    """A part of a kernel. It has no Python entry to compile, counts no references and cannot allocate."""
    # Left unsaid, `forceinline` is inherited from a caller, and LLVM takes minutes over the one function that results.
    return register(function, forceinline=False, **_ROUTINE)


def inlined(function: Function) -> Function:
    """A `routine` that is too short to be worth a call."""
    return register(function, forceinline=True, **_ROUTINE)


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
