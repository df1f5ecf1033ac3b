"""Loop tables on disk: a `.npz` archive of plain arrays. What is read is checked before any kernel sees it."""

import io
import math
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import Lists
from bpdecode.files import replacing
from bpdecode.network._core import Graph
from bpdecode.network._loops._clusters import Clusters
from bpdecode.network._loops._counting import Regions

_VERSION_KEY, _VERSION = "bpdecode_loop_table", 1
_DAMAGE = (
    ValueError,
    TypeError,
    EOFError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)

Arrays = dict[str, NDArray[Any]]


class Stored(NamedTuple):
    """A table's graph and order, and those of its parts that have been found."""

    graph: Graph
    order: int
    loops: Lists | None
    clusters: Clusters | None
    regions: Regions | None


def write_table(path: str | os.PathLike[str], stored: Stored) -> None:
    graph, order, loops, clusters, regions = stored
    arrays: dict[str, Any] = {_VERSION_KEY: np.int64(_VERSION), "order": np.int64(order)}
    arrays |= {"ends": graph.ends, "half_weights": graph.half_weights, "spins": graph.spins}
    if loops is not None:
        arrays |= {"loop_start": loops.start, "loop_items": loops.items}
    if clusters is not None:
        arrays |= {"cluster_start": clusters.loops.start, "cluster_items": clusters.loops.items}
        arrays |= {"cluster_numerators": clusters.numerators}
    if regions is not None:
        arrays |= {"region_start": regions.members.start, "region_items": regions.members.items}
        arrays |= {"region_weights": regions.weights, "region_counts": regions.counts}
    # A damaged directory can hide a member, which would otherwise look like a part that was never found.
    arrays["members"] = np.int64(len(arrays) + 1)
    with replacing(path) as file:
        np.savez(file, **arrays)


def read_table(path: str | os.PathLike[str]) -> Stored:
    content = Path(path).read_bytes()
    try:
        arrays = _read_arrays(content)
        version = int(_array(arrays, _VERSION_KEY, np.int64, ()))
        if version == _VERSION:
            return _checked(arrays)
    except _DAMAGE as error:
        raise ValueError(f"{os.fspath(path)} is damaged, or is not a loop table: {error}") from None
    raise ValueError(f"{os.fspath(path)} is a loop table of version {version}; this bpdecode reads version {_VERSION}")


def _read_arrays(content: bytes) -> Arrays:
    """Unlike `numpy.load`, this allocates no more than the file holds, whatever its headers claim."""
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            _require(member.compress_type == zipfile.ZIP_STORED, f"{member.filename!r} is compressed")
            data = io.BytesIO(archive.read(member))
            _require(np.lib.format.read_magic(data) == (1, 0), f"{member.filename!r} has an unknown header")
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(data)
            values = np.frombuffer(data.getbuffer(), dtype, math.prod(shape), data.tell())
            arrays[member.filename.removesuffix(".npy")] = values.reshape(shape, order="F" if fortran_order else "C")
    return arrays


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _array(arrays: Arrays, name: str, dtype: type, shape: tuple[int | None, ...]) -> NDArray[Any]:
    _require(name in arrays, f"it has no array {name!r}")
    array = arrays[name]
    fits = array.ndim == len(shape) and all(size in (None, real) for size, real in zip(shape, array.shape, strict=True))
    _require(fits and array.dtype.newbyteorder("=") == dtype, f"{name!r} is {array.dtype} of shape {array.shape}")
    return array.astype(dtype, order="C")


def _ragged(arrays: Arrays, name: str, below: int, *, ascending: bool) -> Lists:
    start, items = (
        _array(arrays, f"{name}_start", np.int64, (None,)),
        _array(arrays, f"{name}_items", np.int32, (None,)),
    )
    covers = len(start) > 0 and start[0] == 0 and start[-1] == len(items) and (start[1:] > start[:-1]).all()
    _require(covers, f"its {name}s overlap or leave gaps")
    _require(((items >= 0) & (items < below)).all(), f"a {name} has a member that does not exist")
    if ascending:
        _require(np.isin(np.flatnonzero(np.diff(items) <= 0) + 1, start).all(), f"a {name} is out of order")
    return Lists(start, items)


def _checked(arrays: Arrays) -> Stored:
    _require(_array(arrays, "members", np.int64, ()) == len(arrays), "some of its arrays are missing")
    order, spins = int(_array(arrays, "order", np.int64, ())), _array(arrays, "spins", np.bool_, (None,))
    ends = _array(arrays, "ends", np.int64, (None, 2))
    graph = Graph(ends, _array(arrays, "half_weights", np.int64, (len(ends),)), spins)
    _require(order >= 0, f"its order is {order}")
    _require(((ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1]) & (ends[:, 1] < len(spins))).all(), "a bond has no tensor")
    _require(np.isin(graph.half_weights, (1, 2)).all(), "a bond has no valid weight")
    loops = clusters = regions = None
    if "loop_start" in arrays:
        loops = _ragged(arrays, "loop", graph.bonds, ascending=True)
        weights = graph.weights(loops)
        _require((np.diff(weights, prepend=1, append=max(order, 1)) >= 0).all(), "its loops have the wrong weights")
        if "cluster_start" in arrays:
            members = _ragged(arrays, "cluster", loops.rows, ascending=False)
            clusters = Clusters(members, _array(arrays, "cluster_numerators", np.float64, (members.rows,)))
            _require((members.sums(weights) <= order).all(), "a cluster is heavier than its order")
            _require(np.isfinite(clusters.numerators).all(), "a cluster has no coefficient")
    if "region_start" in arrays:
        members = _ragged(arrays, "region", graph.tensors, ascending=True)
        levels = _array(arrays, "region_weights", np.int64, (None,))
        regions = Regions(members, levels, _array(arrays, "region_counts", np.int64, (len(levels), members.rows)))
        _require(not spins.any() or spins[members.items].all(), "a region of spins holds a factor")
    return Stored(graph, order, loops, clusters, regions)
