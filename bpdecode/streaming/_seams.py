"""Settles the errors that cross a cut.

The decoder gives a class many times faster than it gives an error of that class. So a light error is found with no
search, family by family where that saves time. Its crossing errors stand if the rounds nearest the cut, the seam's
*core*, have the same class with them imposed as without. Otherwise the next solver has its turn, and the last is the
core's own search.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode.decoding import Priors, rows_of
from bpdecode.streaming._odds import Doubts, doubts_of
from bpdecode.streaming._stretches import Seam, Solver
from bpdecode.streaming._submodels import Bits, Mask

_MEMBER_BYTES, _LEAST_ROWS = 1 << 22, 64


class Settled(NamedTuple):
    """A row for each syndrome."""

    crossed: Bits  # what the crossing errors flip: `reach` detectors each side of the cut, and then the observables
    core: Bits  # the syndrome, without the errors that reach outside the core
    failed: Mask


def settle(seam: Seam, syndromes: Bits, priors: Priors) -> Settled:
    """A row's result does not depend on the other rows."""
    count, width = len(syndromes), 2 * seam.shape.reach + seam.model.observables.shape[0]
    settled = Settled(np.zeros((count, width), np.uint8), syndromes.copy(), np.zeros(count, bool))
    is_open = np.ones(count, bool)
    if seam.guess is not None:  # it knows nothing of given priors
        rows = np.flatnonzero(~_is_informed(seam, priors, count))
        _solve(seam.guess, syndromes, None, rows, settled)
        is_open[rows] = settled.failed[rows] | _is_overruled(seam, None, rows, settled)
    _solve(seam.whole, syndromes, priors, rows := np.flatnonzero(is_open), settled)
    rows = rows[~settled.failed[rows]]
    _solve(seam.core, settled.core, priors, rows[_is_overruled(seam, priors, rows, settled)], settled)
    return settled


def crossing_doubts(seam: Seam, settled: Settled, priors: Priors, max_gap: float) -> Doubts:
    """The windows cannot see a rival that crosses the cut. It is one that the core has and its halves lack."""
    free = doubts_of(seam.core.model.soft(settled.core, priors, max_gap), max_gap)
    bound = doubts_of(
        seam.halves.soft(_without_crossing(seam, settled.core, settled.crossed), priors, max_gap), max_gap
    )
    return np.maximum(free - bound, 0)


def _solve(solver: Solver, syndromes: Bits, priors: Priors, rows: NDArray[np.int64], out: Settled) -> None:
    step = max(_LEAST_ROWS, _MEMBER_BYTES // (len(solver.model.columns) + 1))
    for some in (rows[first : first + step] for first in range(0, len(rows), step)):
        members, out.failed[some] = solver.model.members(own := syndromes[some], rows_of(priors, some))
        out.crossed[some], out.core[some] = solver.across_cut.of(members), own ^ solver.into_core.of(members)


def _is_overruled(seam: Seam, priors: Priors, rows: NDArray[np.int64], settled: Settled) -> Mask:
    if not (len(rows) and seam.model.observables.nnz):
        return np.zeros(len(rows), bool)
    core, crossed, priors = settled.core[rows], settled.crossed[rows], rows_of(priors, rows)
    free, free_failed = seam.core.model.predict(core, priors)
    bound, bound_failed = seam.halves.predict(_without_crossing(seam, core, crossed), priors)
    return (free != bound ^ crossed[:, 2 * seam.shape.reach :]).any(axis=1) | free_failed | bound_failed


def _is_informed(seam: Seam, priors: Priors, count: int) -> Mask:
    is_informed = np.zeros(count, bool)
    if isinstance(priors, np.ndarray):
        is_informed[:] = (priors != seam.model.priors).any(axis=1)
    elif priors is not None:
        is_informed[priors.tocoo().row[priors.data != seam.model.priors[priors.indices]]] = True
    return is_informed


def _without_crossing(seam: Seam, core: Bits, crossed: Bits) -> Bits:
    syndromes, cut, reach = core.copy(), seam.cut - seam.shape.start, seam.shape.reach
    syndromes[:, cut - reach : cut + reach] ^= crossed[:, : 2 * reach]
    return syndromes
