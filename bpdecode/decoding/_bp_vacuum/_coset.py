"""Scores a class by BP on its stabilizer network, corrected with one of the engine's expansions."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._native import Lists, Reals, joined
from bpdecode.decoding._bp_vacuum._candidates import Candidates
from bpdecode.decoding._bp_vacuum._coset_generators import independent_generators
from bpdecode.decoding._bp_vacuum._coset_weights import Cosets, fill_rows, weight_room
from bpdecode.network import COPY, PARITY, Graph, SpinBatch, TensorNetwork, wire


class CosetScorer:
    """Finds log P(syndrome, class) from one member of the class.

    The spins are the generators, and each mechanism is a factor on those that flip it. Three mechanisms that one
    generator flips together, as a qubit's X, Y and Z are, make one factor over four states. Threads can share a scorer.

    Args:
        model: has `checks` and `observables`, sparse matrices with a column a mechanism.
        stabilizers: sparse `[generators, mechanisms]`, with H g = L g = 0 for each row. Dependent rows are left out,
            and missing ones are derived, as all are if this is None.
        expansion: `"none"`, `"cumulant"`, `"cluster"` or `"loop"`.
        order: the largest loop weight; by default up to 8, as far as no loop has more than 6 spins.
    """

    def __init__(self, model: Any, stabilizers: Any | None, *, expansion: str, order: int | None) -> None:
        flips = scipy.sparse.vstack([model.checks, model.observables])
        self._cosets, graph = _coset_layout(flips.shape[1], *independent_generators(flips, stabilizers))
        self.batch = SpinBatch(self._cosets.layout, graph, expansion=expansion, order=order)

    def rescore(self, candidates: Candidates, priors: Reals) -> tuple[Reals, NDArray[np.bool_]]:
        """The candidates' log P, and whether BP and the series settled for all of each shot's."""
        found = candidates.found
        log_z, settled = np.full(found.shape, -math.inf), np.ones(found.shape, np.bool_)
        priors = priors if len(priors) == 1 else priors[np.nonzero(found)[0]]
        log_z[found], settled[found] = self.log_z(candidates.members[found], priors)
        return log_z, np.logical_and.reduce(settled, axis=1)

    def log_z(self, members: NDArray[np.uint8], priors: Reals) -> tuple[Reals, NDArray[np.bool_]]:
        """Scores the class of each member.

        Args:
            members: bits `[n, mechanisms]`.
            priors: probabilities `[mechanisms]` or `[n, mechanisms]`.

        Returns:
            float64 `[n]`, log P(syndrome, class), which is -inf just where the class is impossible. And bool `[n]`,
            whether BP converged and, for a series, all its loops are below 1. Where a correction is undefined the
            value is the vacuum's, and where that is too, the member's own probability.
        """
        entries, log_scales, log_z = self._weights(members, priors)
        converged, possible = np.ones(len(log_z), np.bool_), log_z > -math.inf
        logs, converged[possible] = self.batch.log_z(entries[possible])
        log_z[possible] = np.where(np.isnan(logs), log_z[possible], log_scales[possible] + logs)
        return log_z, converged

    def network(self, member: NDArray[np.uint8], priors: Reals) -> TensorNetwork:
        """The network of one member `[mechanisms]`, on which `contract` repeats what `log_z` does."""
        (entries,), (log_scale,), _ = self._weights(member[None], priors)
        return self.batch.network(entries, log_scale if math.isfinite(log_scale) else 0.0)

    def _weights(self, members: NDArray[np.uint8], priors: Reals) -> tuple[Reals, Reals, Reals]:
        """Each member's entries, the log of their scale, and the log of its own probability."""
        members, priors = np.array(members, np.uint8, order="C"), np.array(priors, np.float64, order="C", ndmin=2)
        entries, logs = np.zeros((len(members), self._cosets.layout.entry_start[-1])), np.zeros((2, len(members)))
        fill_rows(self._cosets, members, priors, weight_room(self._cosets), entries, logs)
        return entries, logs[0], logs[1]


def _coset_layout(mechanisms: int, triples: list[list[int]], spins: list[list[int]]) -> tuple[Cosets, Graph]:
    alone = np.setdiff1d(np.arange(mechanisms), triples)
    factors = _lists(triples + alone[:, None].tolist())
    factor_of, mask_of = np.empty((2, mechanisms), np.int64)
    factor_of[factors.items] = np.repeat(np.arange(factors.rows), np.diff(factors.start))
    mask_of[factors.items] = [1, 2, 3] * len(triples) + [1] * len(alone)
    flipped = _lists(spins)
    pairs = np.repeat(np.arange(len(spins)), np.diff(flipped.start)) * factors.rows + factor_of[flipped.items]
    pairs, bond = np.unique(pairs, return_inverse=True)
    masks = np.zeros(len(pairs), np.int64)
    np.bitwise_xor.at(masks, bond, mask_of[flipped.items])
    spin, factor = np.divmod(pairs[masks > 0], max(factors.rows, 1))
    by_factor, counts = np.argsort(factor, kind="stable"), [len(spins), len(triples), len(alone)]
    layout, graph = wire(
        kinds=np.repeat([COPY, PARITY, PARITY], counts),
        degrees=np.bincount(np.concatenate([spin, len(spins) + factor]), minlength=sum(counts)),
        sizes=np.repeat([2, 4, 2], counts),
        labels=np.concatenate([np.arange(len(spin)), by_factor]),
        dimensions=np.full(2 * len(spin), 2),
        masks=np.concatenate([np.zeros_like(spin), masks[masks > 0][by_factor]]),
    )
    return Cosets(layout, factors, _lists(triples + spins)), graph


def _lists(rows: list[list[int]]) -> Lists:
    return joined([np.array(row, np.int64) for row in rows])
