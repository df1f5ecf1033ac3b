"""Keeps compiled kernels on disk, so that only the first run waits for them.

numba's own cache watches one source file, numbers its entries in an index that two machines can race for, and lets a
write error end the call. Here an entry is one file, named by all that its code depends on, and any failure to read or
write it only means compiling again. This leans on numba's `FunctionCache`; if that changes, nothing is cached.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
import uuid
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_DIGEST = 32  # bytes


def keep_on_disk(dispatcher: Any) -> None:
    """Caches a kernel wherever numba finds a writable folder."""
    with contextlib.suppress(Exception):  # no such folder, no source to read, or a numba that is laid out otherwise
        from numba.core.caching import FunctionCache

        cache: Any = FunctionCache(function := dispatcher.py_func)
        if "_cache_file" in vars(cache):
            name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
            cache._cache_file = _Entries(Path(cache.cache_path), name, _source_digest(function.__module__))
            cache.load_overload = _never_failing(cache.load_overload)
            cache.save_overload = _never_failing(cache.save_overload)
            dispatcher._cache = cache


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
        variant = hashlib.sha256(repr((key, settings, numba.__version__, sys.version)).encode()).hexdigest()
        return self._folder / f"{self._name}.{self._source[:16]}.{variant[:24]}.nbc"

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        checksum, data = stored[:_DIGEST], stored[_DIGEST:]
        return pickle.loads(data) if hashlib.sha256(data).digest() == checksum else None

    def save(self, key: Any, compiled: Any) -> None:
        data, path = numba.core.serialize.dumps(compiled), self._path(key)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        self.flush(keeping=self._source[:16])

    def flush(self, keeping: str = "") -> None:
        for path in self._folder.glob(f"{self._name}.*.*.nbc"):
            if path.name.split(".")[-3] != keeping:
                path.unlink(missing_ok=True)


@functools.cache
def _source_digest(name: str) -> str:
    """A digest of a module's source, and of all that it imports at its top from its own package or from ours."""
    packages, digests, waiting = ("bpdecode", name.partition(".")[0]), {}, [name]
    while waiting:
        if (module := waiting.pop()) not in digests:
            digests[module], imported = _read(module)
            waiting += [other for other in imported if other.partition(".")[0] in packages]
    return hashlib.sha256(b"".join(digests[module] for module in sorted(digests))).hexdigest()


@functools.cache
def _read(name: str) -> tuple[bytes, list[str]]:
    source, imported = Path(sys.modules[name].__file__ or "").read_bytes(), []
    for home, names, plain in _IMPORT.findall(source.decode()):
        imported += [plain, home, *(f"{home}.{word}" for word in re.findall(r"\w+", names))]
    return hashlib.sha256(source).digest(), [module for module in imported if module in sys.modules]
