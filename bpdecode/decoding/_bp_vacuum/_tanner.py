"""Scores a class by signed networks on the model's Tanner graph, corrected with one of the engine's expansions.

With a copy tensor for each column and a parity tensor for each detector, the network's value is P(syndrome). Turning
the sign of the columns that flip an observable counts the classes in which it flipped negative. So the classes' weights
are the Walsh-Hadamard transform of the signed values, and no tensor spans the code.
"""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, merge
from bpdecode._native import Reals
from bpdecode.decoding._bp_vacuum._candidates import Candidates
from bpdecode.decoding._model import flips_of, tanner_graph
from bpdecode.network import BinaryBatch, TensorNetwork

Bits = NDArray[np.uint8]

_MAX_SWEEPS = 120  # BP is slow where it is near a second fixed point, and its series is then poor
_MOST_SIGNED = 3  # observables, as each doubles the number of networks
_SAME = 1e-9  # fixed points whose messages differ by less
_RESOLUTION = 1e-10  # a smaller share of the unsigned value is lost in the difference
_CLOSE_NATS = 8.0  # a third class that is further behind may be left out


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
        self._batch = BinaryBatch(self._matrix, expansion=expansion, order=order, max_sweeps=_MAX_SWEEPS)

    @staticmethod
    def classes(model: ErrorModel) -> int:
        """How many candidates to compare. Any four can be told apart by three observables."""
        return 1 << _MOST_SIGNED if model.observables.shape[0] == _MOST_SIGNED else _MOST_SIGNED + 1

    def rescore(self, candidates: Candidates, priors: Reals) -> tuple[Reals, NDArray[np.bool_]]:
        """The candidates' log P, and whether each shot's are the series' own. If not, they are the pinned sums."""
        found, pinned = candidates.found, candidates.log_z
        log_z = np.full(found.shape, np.nan)
        if found.any():
            log_z[found] = self._log_z(np.nonzero(found)[0], candidates.members[found], priors)
        needed = found & ((np.arange(found.shape[1]) < 2) | (pinned > pinned[:, :1] - _CLOSE_NATS))
        settled = ~(needed & np.isnan(log_z)).any(axis=1)
        return np.where(settled[:, None], np.where(np.isnan(log_z), -np.inf, log_z), pinned), settled

    def network(self, member: Bits, priors: Reals) -> TensorNetwork:
        """The Tanner graph's network with the class's observables as checks, which `contract` sums by its signs."""
        flips = flips_of(self._model, member[None])
        if flips.shape[1] > _MOST_SIGNED:
            shot = np.packbits(self._model.checks @ member & 1, bitorder="little")[None]
            candidates = self._search(shot, priors[None])
            flips = np.vstack([flips_of(self._model, candidates.members[candidates.found]), flips])
        chosen = _telling_apart(flips)
        weights, messages = self._starts(member[None], priors[None])
        self._batch.settle(weights, messages)
        signed, moved = self._signed(weights[0], chosen), np.repeat(messages, 1 << len(chosen), axis=0)
        self._batch.settle(signed[1:], moved[1:])
        coefficients = _coefficients(flips[-1, chosen]).tolist()
        parts = list(zip(coefficients, map(self._batch.network, signed, moved), strict=True))
        whole = np.insert(weights[0], self._matrix.shape[0], np.eye(2)[flips[-1, chosen]], axis=0)
        return self._batch.sum_of(parts, scipy.sparse.vstack([self._matrix, self._observables[chosen]]), whole)

    def _log_z(self, shots: NDArray[np.int64], members: Bits, priors: Reals) -> Reals:
        """For members in the order of their `shots`. It is NaN where BP or the series gives no positive weight."""
        weights, messages = self._starts(members, priors if len(priors) == 1 else priors[shots])
        settled, flips = self._batch.settle(weights, messages), flips_of(self._model, members)
        sources: list[int] = []  # for each signed network, the member whose fixed point it starts from
        signed, sums = [], []
        for first, last in itertools.pairwise([0, *(np.flatnonzero(np.diff(shots)) + 1).tolist(), len(shots)]):
            if not settled[first : min(last, first + 2)].all():
                continue
            chosen, places = _telling_apart(flips[first:last]), dict[int, int]()
            for row in (first + np.flatnonzero(settled[first:last])).tolist():
                same = (other for other in places if np.abs(messages[other] - messages[row]).max(initial=0) < _SAME)
                if (source := next(same, row)) == row:
                    places[row] = len(sources)
                    signed.append(self._signed(weights[row], chosen))
                    sources += [row] * len(signed[-1])
                sums.append((row, places[source], _coefficients(flips[row, chosen])))
        log_z = np.full(len(shots), np.nan)
        if not sums:
            return log_z
        weights, messages = np.concatenate(signed), messages[sources]
        settled = self._batch.settle(weights, messages)
        logs, signs, sound = self._batch.values(weights, messages)
        for row, place, coefficients in sums:
            own = slice(place, place + len(coefficients))
            if (settled[own] & sound[own]).all() and signs[place] > 0 and logs[own].max() < logs[place] + 1:
                share = coefficients @ (signs[own] * np.exp(logs[own] - logs[place]))
                log_z[row] = logs[place] + np.log(share) if share > _RESOLUTION else np.nan
        return log_z

    def _starts(self, members: Bits, priors: Reals) -> tuple[Reals, Reals]:
        """The unsigned networks of the members' syndromes, and messages that are pinned to the members."""
        spins, factors = np.asarray(self._spins_of @ members.T & 1, np.uint8), self._matrix.shape[0]
        weights = np.ones((len(members), sum(self._matrix.shape), 2))
        weights[:, :factors] = np.eye(2)[(self._matrix @ spins).T & 1]
        weights[:, factors : factors + self._twins.rows] = self._column_weights(priors)
        return weights, self._batch.pinned(spins.T)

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

    def _signed(self, weights: Reals, chosen: list[int]) -> Reals:
        """A network for each subset of these observables, of which the first is the least significant bit."""
        signed, (factors, _), observables = weights[None].copy(), self._matrix.shape, self._observables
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
