"""What a tensor changes in the loops' sum by way of the messages.

A change of a tensor sends excitations along its legs, which BP carries on through the network. The adjoint of that is
one linear system, the linearised BP equations. Its solution is a correction to each incoming message, and sums the
tails of all lengths by which a loop can hang from a tensor. Excitations are in the bases of `excited_bases`.
"""

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse import linalg

from bpdecode._native import Lists, offsets
from bpdecode.network._bp import Background, DegenerateVacuumError
from bpdecode.network._core import Ints, Numbers, sums_by
from bpdecode.network._observables._adjoints import corner_adjoints
from bpdecode.network._series import Corners, excited_corners

_NOISE = 1e-14  # sources that are all smaller vanish by symmetry
_TOLERANCE, _ACCEPTED, _ITERATIONS = 1e-12, 1e-9, 300


class Response:
    """The linearised BP equations around one vacuum."""

    def __init__(self, background: Background, threads: int) -> None:
        self._background, self._threads, layout = background, threads, background.layout
        self._bases = excited_corners(background, Lists(np.zeros(1, np.int64), np.zeros(0, np.int32)), threads)
        self._widths = self._bases.opened.widths
        self._start, self._leg_half = offsets(self._widths), np.argsort(layout.half_leg).astype(np.int32)

    def corrections(self, to_messages: Numbers, to_bases: Numbers | None) -> Numbers:
        """The correction to each incoming message, from the adjoints of the messages and of the excited bases."""
        layout, _, state, *_ = self._bases.background
        first = self._bases.opened.basis_start
        leg, row, column = _cells(np.diff(layout.message_start), self._widths)
        at, bases = layout.message_start[leg] + row, state.messages[first[0] :]
        sources = sums_by(self._start[layout.opposite[leg]] + column, bases * to_messages[at], self._start[-1])
        if to_bases is not None:  # the projector off the vacuum, 1 - b a^T, moves with its messages
            sources -= sums_by(self._start[leg] + column, to_bases * state.messages[at], self._start[-1])
        return np.zeros_like(sources) if np.abs(sources).max(initial=0) < _NOISE else _solved(self._system, sources)

    def environments(self, shares: Numbers, corrections: Numbers) -> Numbers:
        """For all entries, each tensor's environment of messages times its share, and that with each correction."""
        layout, tensors, legs = self._background.layout, len(shares), len(self._widths)
        halves = Lists(offsets(np.repeat([0, 1], [tensors, legs])), self._leg_half)
        opened = self._bases.opened._replace(corner_start=offsets(np.append(np.ones(tensors, np.int64), self._widths)))
        corners = Corners(self._bases.background, halves, np.append(np.arange(tensors), layout.owner), opened, shares)
        return corner_adjoints(corners, np.append(shares, corrections), self._threads)[0]

    @cached_property
    def _system(self) -> scipy.sparse.csr_array:
        """One minus the matrix that takes the excitations entering each tensor to those that it sends on."""
        layout, graph, *_ = self._background
        # Corrections start in the core, and so enter a tree's tensor only by the leg that points there.
        entered, rootward = graph.core[layout.leg_bond], graph.trees.rootward
        entered[layout.half_leg[rootward[rootward >= 0]]] = True
        sources = np.flatnonzero(entered)
        which, rank, _ = _cells(np.diff(layout.leg_start)[layout.owner[sources]], np.ones(len(sources), np.int64))
        one, other = sources[which], layout.leg_start[layout.owner[sources[which]]] + rank
        kept = (one < other) | ((one > other) & ~entered[other])
        low, high = np.minimum(one, other)[kept], np.maximum(one, other)[kept]
        pairs = Lists(2 * np.arange(len(low) + 1), self._leg_half[np.column_stack([low, high]).ravel()])
        entries = excited_corners(self._background, pairs, self._threads).entries
        pair, i, j = _cells(self._widths[low], self._widths[high])
        low, high, start, size = low[pair], high[pair], self._start, self._start[-1]
        rows = np.concatenate([start[layout.opposite[low]] + i, start[layout.opposite[high]] + j, np.arange(size)])
        columns = np.concatenate([start[high] + j, start[low] + i, np.arange(size)])
        values = np.concatenate([-entries, -entries, np.ones(size)])
        return scipy.sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=(size, size))


def _cells(rows: Ints, columns: Ints) -> tuple[Ints, Ints, Ints]:
    """For matrices of these shapes that lie end to end, the matrix, the row and the column of each place."""
    sizes = rows * columns
    matrix = np.repeat(np.arange(len(sizes)), sizes)
    row, column = np.divmod(np.arange(len(matrix)) - offsets(sizes)[matrix], columns[matrix])
    return matrix, row, column


def _solved(system: scipy.sparse.csr_array, sources: Numbers) -> Numbers:
    """Iterates, which is quick around a stable fixed point, and otherwise eliminates."""
    scale = np.linalg.norm(sources)
    unit = sources / scale
    with np.errstate(all="ignore"):
        product = linalg.LinearOperator(system.shape, system.__matmul__, dtype=system.dtype)  # spares scipy's detours
        solution = linalg.bicgstab(product, unit, rtol=_TOLERANCE, maxiter=_ITERATIONS)[0]
        if not np.linalg.norm(system @ solution - unit) < _ACCEPTED:
            try:
                solution = linalg.splu(system.tocsc()).solve(unit)
            except RuntimeError:
                solution = np.full_like(unit, np.nan)
    if not np.linalg.norm(solution) < 1e12:
        raise DegenerateVacuumError(
            "BP's fixed point is critical: its messages respond without bound, so the series has no derivative. "
            "Take expectation, which sums the strings up to the order"
        )
    return solution * scale
