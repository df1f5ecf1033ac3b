"""Settles the errors that cross a cut.

The decoder gives a class many times faster than it gives an error. So the crossing errors are first guessed, family by
family. The guess stands if the rounds nearest the cut, the seam's *core*, have the same class with those errors imposed
as without. Only otherwise is the seam's whole model searched for an error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode.streaming._odds import Doubts, doubts_of
from bpdecode.streaming._stretches import Seam, Solver
from bpdecode.streaming._submodels import Bits, Reals, Submodel, rows_of

PriorsOf = Callable[[Submodel], Reals | None]


class Settled(NamedTuple):
    """A row for each syndrome."""

    crossed: Bits  # what the crossing errors flip: `reach` detectors each side of the cut, and then the observables
    core: Bits  # the core's syndrome, without the errors that reach outside it
    failed: NDArray[np.bool_]


def settle(seam: Seam, syndromes: Bits, priors_of: PriorsOf) -> Settled:
    """A row's result does not depend on the other rows."""
    priors = priors_of(seam.whole.model)
    # The guess knows nothing of given priors.
    informed = np.zeros(1, bool) if priors is None else (priors != seam.whole.model.priors).any(axis=1)
    if seam.guess is None or informed.all():
        return _solve(seam, seam.whole, syndromes, priors)
    settled = _solve(seam, seam.guess, syndromes, None)
    free, free_failed = seam.core.predict(settled.core, None)
    bound, bound_failed = seam.halves.predict(_without_crossing(seam, settled), None)
    differs = (free != bound ^ settled.crossed[:, 2 * seam.shape.reach :]).any(axis=1)
    if len(rows := np.flatnonzero(informed | settled.failed | free_failed | bound_failed | differs)):
        for kept, better in zip(settled, _solve(seam, seam.whole, syndromes[rows], rows_of(priors, rows)), strict=True):
            kept[rows] = better
    return settled


def crossing_doubts(seam: Seam, settled: Settled, priors_of: PriorsOf) -> Doubts:
    """The windows cannot see a rival that crosses the cut. It is one that the core has and its halves lack."""
    free = doubts_of(seam.core.soft(settled.core, priors_of(seam.core)))
    return np.maximum(free - doubts_of(seam.halves.soft(_without_crossing(seam, settled), priors_of(seam.halves))), 0)


def _solve(seam: Seam, solver: Solver, syndromes: Bits, priors: Reals | None) -> Settled:
    members, failed = solver.model.members(syndromes, priors)
    core = syndromes[:, seam.core_start - seam.shape.start : seam.core_stop - seam.shape.start]
    return Settled(solver.across_cut.of(members), core ^ solver.into_core.of(members), failed)


def _without_crossing(seam: Seam, settled: Settled) -> Bits:
    syndromes, cut, reach = settled.core.copy(), seam.cut - seam.core_start, seam.shape.reach
    syndromes[:, cut - reach : cut + reach] ^= settled.crossed[:, : 2 * reach]
    return syndromes
