"""Keeps compiled kernels in the user's cache folder, so that only the first run waits for them.

numba's own cache lies beside the source, where an uninstall leaves it. It watches one source file, numbers its entries
in an index that two machines can race for, and lets a write error end the call. Here an entry is one file, named by all
that its code depends on, so that any number of versions share the folder. Any failure to read or write an entry only
means compiling again. This leans on numba's `FunctionCache`; if that changes, nothing is cached.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs

MOST_BYTES = 1 << 29  # room for some twenty versions; the entries that were used longest ago go first
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_NO_ROUTINES = "bpdecode._basics", "bpdecode._dem", "bpdecode.files"  # others' kernels take nothing from these
_DIGEST = 32  # bytes


def keep_on_disk(dispatcher: Any) -> None:
    """Caches a kernel, if the folder is writable."""
    with contextlib.suppress(Exception):  # no home, no source to read, or a numba that is laid out otherwise
        from numba.core.caching import CompileResultCacheImpl, FunctionCache

        # Their constructors would make a folder beside the source.
        cache: Any = object.__new__(FunctionCache)
        cache._impl = object.__new__(CompileResultCacheImpl)
        cache._py_func = function = dispatcher.py_func
        cache._cache_path, cache._name, cache._enabled = str(_folder()), function.__qualname__, True
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        cache._cache_file = entries = _Entries(_folder(), name, _source_digest(function.__module__))

        def save(signature: Any, compiled: Any) -> None:
            if not (compiled.lifted or compiled.library.has_dynamic_globals):
                entries.save(cache._index_key(signature, compiled.codegen), cache._impl.reduce(compiled))

        cache.load_overload, cache.save_overload = _never_failing(cache.load_overload), _never_failing(save)
        dispatcher._cache = cache


def _folder() -> Path:
    chosen = vars(numba.config)["CACHE_DIR"]
    return Path(chosen, "bpdecode") if chosen else platformdirs.user_cache_path("bpdecode", appauthor=False)


def _never_failing(method: Any) -> Any:
    def call(*arguments: Any) -> Any:
        with contextlib.suppress(Exception):
            return method(*arguments)

    return call


class _Entries:
    """One kernel's files, each a checksum and then a pickle."""

    def __init__(self, folder: Path, name: str, source: str) -> None:
        self._folder, self._name, self._source = folder, name, source

    def _path(self, key: Any) -> Path:
        """numba's key holds the argument types and the processor's name and features."""
        settings = [vars(numba.config).get(name) for name in ("BOUNDSCHECK", "OPT", "ENABLE_AVX")]
        versions = numba.__version__, llvmlite.__version__, np.__version__, sys.version
        variant = hashlib.sha256(repr((self._source, key, settings, versions)).encode()).hexdigest()
        return self._folder / f"{self._name}.{variant[:32]}.nbc"

    def load(self, key: Any) -> Any:
        stored = (path := self._path(key)).read_bytes()
        with contextlib.suppress(OSError):  # a folder that is only readable still serves
            os.utime(path)
        checksum, data = stored[:_DIGEST], stored[_DIGEST:]
        return pickle.loads(data) if hashlib.sha256(data).digest() == checksum else None

    def save(self, key: Any, compiled: Any) -> None:
        data, path = numba.core.serialize.dumps(compiled), self._path(key)
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}.nbc")  # trimmed like the rest, should we be killed
        try:
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        self._trim()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _trim(self) -> None:
        entries, total = [], 0
        for path in self._folder.glob("*.nbc"):
            with contextlib.suppress(OSError):  # another process is trimming too
                entries.append((path.stat(), path))
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            total += status.st_size
            if total > MOST_BYTES:
                path.unlink(missing_ok=True)


@functools.cache
def _source_digest(name: str) -> str:
    """A digest of a module's source, and of all that it imports at its top from its own package or from ours."""
    packages, digests, waiting = ("bpdecode", name.partition(".")[0]), {}, [name]
    skipped = tuple(package for package in _NO_ROUTINES if not name.startswith(package))
    while waiting:
        if (module := waiting.pop()) not in digests:
            digests[module], imported = _read(module)
            waiting += [
                other for other in imported if other.split(".")[0] in packages and not other.startswith(skipped)
            ]
    return hashlib.sha256(b"".join(digests[module] for module in sorted(digests))).hexdigest()


@functools.cache
def _read(name: str) -> tuple[bytes, list[str]]:
    source, imported = Path(sys.modules[name].__file__ or "").read_bytes(), []
    for home, names, plain in _IMPORT.findall(source.decode()):
        imported += [plain, home, *(f"{home}.{word}" for word in re.findall(r"\w+", names))]
    return hashlib.sha256(source).digest(), [module for module in imported if module in sys.modules]
