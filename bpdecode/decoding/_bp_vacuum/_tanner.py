"""Scores a class by signed networks on the model's Tanner graph, corrected with one of the engine's expansions.

With a copy tensor for each column and a parity tensor for each detector, the network's value is P(syndrome). Turning
the sign of the columns that flip an observable counts the classes in which it flipped negative. So the classes' weights
are the Walsh-Hadamard transform of the signed values, and no tensor spans the code.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, merge
from bpdecode._native import Reals
from bpdecode.decoding._bp_vacuum._branches import Branch, branches_of, stacked
from bpdecode.decoding._bp_vacuum._candidates import Candidates
from bpdecode.decoding._model import flips_of, tanner_graph
from bpdecode.network import BinaryBatch, TensorNetwork

Bits = NDArray[np.uint8]

_MOST_SIGNED = 3  # observables, as each doubles the number of networks
_SAME = 1e-3  # fixed points whose messages differ by less
_RESOLUTION = 1e-10  # a smaller share of the unsigned value is lost in the difference
_CLOSE_NATS = 8.0  # a third class that is further behind need not settle


class _Plan(NamedTuple):
    """The networks that weigh some members' classes. Members that lead to one fixed point share a root network.

    Attributes:
        roots: each member's.
        flips: the observables that each member flips.
        least: each member's own log P.
        chosen: for each root, the observables that are signed.
        branches: the terms of all roots.
    """

    roots: NDArray[np.int64]
    flips: Bits
    least: Reals
    chosen: list[list[int]]
    branches: list[Branch]


class TannerScorer:
    """Finds log P(syndrome, class) around the fixed point that BP reaches from the class's member.

    Args:
        model: the error model.
        search: gives the candidates of bit-packed shots with their priors.
        expansion: `"none"`, `"cumulant"`, `"cluster"` or `"loop"`.
        order: the largest loop weight, in bonds of the Tanner graph.
    """

    def __init__(
        self, model: ErrorModel, search: Callable[[Bits, Reals], Candidates], *, expansion: str, order: int | None
    ) -> None:
        merged = merge(model)
        self._model, self._search, self._twins = model, search, merged.twins
        self._matrix = tanner_graph(merged.checks, merged.labels)
        (detectors, columns), spins = merged.checks.shape, self._matrix.shape[1]
        # A spin is a column, or a part that several columns share. Each is a parity of the errors.
        of_columns = merged.twins.matrix(len(model.priors))
        self._spins_of = scipy.sparse.vstack([of_columns, self._matrix[detectors:, :columns] @ of_columns], "csr")
        self._observables = scipy.sparse.csr_array(merged.observables)
        self._observables.resize((merged.observables.shape[0], spins))
        self._batch = BinaryBatch(self._matrix, expansion=expansion, order=order)

    @staticmethod
    def classes(model: ErrorModel) -> int:
        """How many candidates to compare. Any four can be told apart by three observables."""
        return 1 << _MOST_SIGNED if model.observables.shape[0] == _MOST_SIGNED else _MOST_SIGNED + 1

    def rescore(self, candidates: Candidates, priors: Reals) -> tuple[Reals, NDArray[np.bool_]]:
        """The candidates' log P, and whether each shot's are the whole series' own.

        If not, they are of the branches that settled. A class to which the series gives no weight then has BP's, and
        none has less than its member.
        """
        found, rough = candidates.found, candidates.log_z
        log_z, settled = np.full(found.shape, -np.inf), np.ones(len(found), np.bool_)
        if not found.any():
            return log_z, settled
        shots = np.nonzero(found)[0]
        plan = self._plan(shots, candidates.members[found], priors if len(priors) == 1 else priors[shots])
        (series, plain), whole = self._sums(plan)
        needed = ((np.arange(found.shape[1]) < 2) | (rough > rough[:, :1] - _CLOSE_NATS))[found]
        settled[shots[needed & ~(whole & (series > -np.inf))]] = False
        sums = np.where(series > -np.inf, series, plain)
        log_z[found] = np.where(settled[shots] & needed, sums, np.maximum(sums, plan.least))
        return log_z, settled

    def network(self, member: Bits, priors: Reals) -> TensorNetwork:
        """The Tanner graph's network with the class's observables as checks, which `contract` sums by its parts."""
        shot = np.packbits(self._model.checks @ member & 1, bitorder="little")[None]
        candidates = self._search(shot, priors[None])
        members = np.vstack([candidates.members[candidates.found], member])
        flips = flips_of(self._model, members)
        row = int((flips == flips[-1]).all(axis=1).argmax())
        members = members[: max(row + 1, len(members) - 1)]
        plan = self._plan(np.zeros(len(members), np.int64), members, priors[None])
        root, parts = plan.roots[row], list[tuple[float, TensorNetwork]]()
        chosen = plan.chosen[root]
        for branch in plan.branches:
            if branch.root == root:
                networks = map(self._batch.network, branch.weights, branch.messages)
                parts += zip(_coefficients(flips[row, chosen]).tolist(), networks, strict=True)
        weights = self._starts(member[None], priors[None])[0][0]
        whole = np.insert(weights, self._matrix.shape[0], np.eye(2)[flips[row, chosen]], axis=0)
        return self._batch.sum_of(parts, scipy.sparse.vstack([self._matrix, self._observables[chosen]]), whole)

    def _plan(self, shots: NDArray[np.int64], members: Bits, priors: Reals) -> _Plan:
        """For members in the order of their `shots`. One shares its leader's root unless it has a fixed point apart."""
        weights, spins = self._starts(members, priors)
        messages, flips = self._batch.pinned(spins), flips_of(self._model, members)
        quick, roots = np.zeros(len(shots), np.bool_), np.zeros(len(shots), np.int64)
        leads, leaders = np.diff(shots, prepend=-1) > 0, np.searchsorted(shots, shots)
        for is_leader in (True, False):
            rows = np.flatnonzero(leads if is_leader else ~leads & quick[leaders])
            moved = messages[rows]
            quick[rows] = self._batch.settle(weights[rows], moved, quickly=True)
            messages[rows] = moved
        sources: list[int] = []
        chosen: list[list[int]] = []
        for first, last in itertools.pairwise([*np.flatnonzero(leads).tolist(), len(shots)]):
            leader, own = len(sources), _telling_apart(flips[first:last])
            roots[first:last] = leader
            sources.append(first)
            for row in filter(quick.__getitem__, range(first + 1, last)):
                apart = np.abs(messages[sources[leader:]] - messages[row]).max(axis=(1, 2), initial=0) > _SAME
                roots[row] = len(sources) if apart.all() else leader + apart.argmin()
                sources += [row] * bool(apart.all())
            chosen += [own] * (len(sources) - leader)
        signs = {own: self._signs(own) for own in set(map(tuple, chosen))}
        each = [signs[tuple(own)] for own in chosen]
        branches = branches_of(self._batch, weights[sources], messages[sources], quick[sources], each)
        with np.errstate(divide="ignore"):
            least = np.log(np.take_along_axis(weights[:, self._matrix.shape[0] :], spins[..., None], 2)).sum(
                axis=(1, 2)
            )
        return _Plan(roots, flips, least, chosen, branches)

    def _sums(self, plan: _Plan) -> tuple[Reals, NDArray[np.bool_]]:
        """Each member's class's log P from the series and from BP, or -inf; and whether no branch is left out."""
        settled, whole = [branch for branch in plan.branches if branch.settled], np.ones(len(plan.chosen), np.bool_)
        whole[[branch.root for branch in plan.branches if not branch.settled]] = False
        # Each root's signed values are summed beside a scale, since they may be far too small for a float.
        scales, totals = np.full((len(whole), 2, 1), -np.inf), [np.zeros((2, 1 << len(own))) for own in plan.chosen]
        if settled:
            weights, messages, places = stacked(settled)
            logs, signs, sound = self._batch.values(weights, messages)
            for (root, *_), own in zip(settled, places, strict=True):
                unsigned = logs[:, own.start, None]
                if sound[own].all() and (signs[:, own.start] > 0).all() and (logs[:, own] < unsigned + 1).all():
                    scale = np.maximum(scales[root], unsigned)
                    totals[root] *= np.exp(scales[root] - scale)
                    totals[root] += signs[:, own] * np.exp(logs[:, own] - scale)
                    scales[root] = scale
                else:
                    whole[root] = False
        members = zip(plan.roots.tolist(), plan.flips, strict=True)
        shares = np.array([totals[root] @ _coefficients(flips[plan.chosen[root]]) for root, flips in members])
        log_shares = np.log(shares, out=np.full_like(shares, -np.inf), where=shares > _RESOLUTION)
        return (scales[plan.roots, :, 0] + log_shares).T, whole[plan.roots]

    def _starts(self, members: Bits, priors: Reals) -> tuple[Reals, Bits]:
        """The unsigned networks of the members' syndromes, and the members' spins."""
        spins, factors = np.asarray(self._spins_of @ members.T & 1, np.uint8), self._matrix.shape[0]
        weights = np.ones((len(members), sum(self._matrix.shape), 2))
        weights[:, :factors] = np.eye(2)[(self._matrix @ spins).T & 1]
        weights[:, factors : factors + self._twins.rows] = self._column_weights(priors)
        return weights, spins.T

    def _column_weights(self, priors: Reals) -> Reals:
        """`[rows, columns, 2]`, the chances that an even and an odd number of a column's twins happen."""
        (start, twins), sizes = self._twins, np.diff(self._twins.start)
        even, odd = np.ones((len(priors), len(sizes))), np.zeros((len(priors), len(sizes)))
        for place in range(sizes.max(initial=0)):
            own = np.flatnonzero(sizes > place)
            prior, was_even, was_odd = priors[:, twins[start[own] + place]], even[:, own], odd[:, own]
            even[:, own] = was_even * (1 - prior) + was_odd * prior
            odd[:, own] = was_odd * (1 - prior) + was_even * prior
        return np.stack([even, odd], axis=-1)

    def _signs(self, chosen: tuple[int, ...]) -> Reals:
        """Factors on the weights for each subset of these observables. The first is the least significant bit."""
        signed, factors, observables = (
            np.ones((1, sum(self._matrix.shape), 2)),
            self._matrix.shape[0],
            self._observables,
        )
        for observable in chosen:
            signed = np.concatenate([signed, signed])
            columns = observables.indices[observables.indptr[observable] : observables.indptr[observable + 1]]
            signed[len(signed) // 2 :, factors + columns, 1] *= -1
        return signed


def _telling_apart(flips: Bits) -> list[int]:
    """All the observables if they are few, or else some on which no two of these classes agree."""
    if flips.shape[1] <= _MOST_SIGNED:
        return list(range(flips.shape[1]))
    chosen: list[int] = []
    flips = np.unique(flips, axis=0)
    for one, other in itertools.combinations(flips, 2):
        if (one[chosen] == other[chosen]).all():
            chosen.append(int((one != other).argmax()))
    return chosen


def _coefficients(flips: Bits) -> Reals:
    """What each signed network counts in the weight of the class with these flips."""
    subsets = np.arange(1 << len(flips))
    return (1 - 2.0 * (np.bitwise_count(subsets & flips @ (1 << np.arange(len(flips)))) & 1)) / len(subsets)
