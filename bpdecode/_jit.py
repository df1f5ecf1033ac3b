"""How every numba kernel is compiled and cached."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import extending
from numba.core import codegen, compiler, event

Function = TypeVar("Function", bound=Callable[..., Any])

CHECKING_BOUNDS = bool(vars(numba.config)["BOUNDSCHECK"])
intrinsic: Any = extending.intrinsic  # numba's own annotation counts the typing context as an argument


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` that releases the GIL, and caches on disk wherever a folder is writable."""

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
        # RuntimeError: no writable folder. The others: no source to read, or numba has moved its stamp.
        with contextlib.suppress(RuntimeError, OSError, AttributeError):
            dispatcher.enable_caching()
            # numba watches only the kernel's own file, and would keep stale copies of what it calls. It compares
            # versions before it unpickles the signatures, whose classes an upgrade may have moved.
            dispatcher._cache._cache_file._version = numba.__version__, _stamp(function.__module__)
        return cast(Function, dispatcher)

    return compile_lazily


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into a kernel, which optimises it and makes its machine code.

    numba would do both again at every level of calls, and so double the first run's wait. If it renames these
    methods, that wait is all that is lost.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._shared_module = self._get_module_for_linking().clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which LLVM emits nothing
        super()._finalize_final_module()


class _RoutineCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


_ROUTINE = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _RoutineCompiler}


def routine(function: Function) -> Function:
    """A part of a kernel. It has no Python entry to compile, counts no references and cannot allocate."""
    return cast(Function, extending.register_jitable(**_ROUTINE)(function))


def inlined(function: Function) -> Function:
    """A `routine` that is too short to be worth a call."""
    return cast(Function, extending.register_jitable(forceinline=True, **_ROUTINE)(function))


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _event: Any) -> None:
        if not self.announced and sys.stderr is not None:
            print(
                "bpdecode: compiling its kernels, which takes about half a minute. Later runs reuse them.",
                file=sys.stderr,
            )
        self.announced = True

    def on_end(self, _event: Any) -> None:
        pass


@contextlib.contextmanager
def compile_notice() -> Iterator[None]:
    """Says so on stderr if a kernel has to be compiled, and not merely loaded."""
    with event.install_listener("numba:compile", _Announcer()):
        yield


@functools.cache
def _stamp(name: str) -> bytes:
    """A digest of a module's source and of every module of ours that it takes names from."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes() + bytes([CHECKING_BOUNDS]))
    homes = {str(getattr(value, "__module__", "")) for value in vars(module).values()}
    for home in sorted(homes - {name}):
        if home.startswith("bpdecode."):
            digest.update(_stamp(home))
    return digest.digest()
