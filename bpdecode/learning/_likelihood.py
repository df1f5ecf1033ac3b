"""The exact likelihood of each context of detectors, and its derivatives by the mechanisms' rates.

A mechanism of probability p has the rate -log(1 - 2p) / 2, and rates add where probabilities combine by parity. The
mean of the sign of a set of detectors is exp(-2 * the rate of the mechanisms that flip an odd number of them). So two
Walsh-Hadamard transforms lead from the rates to the probability of every pattern in a context, and two lead back.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._native import Indices, Reals, Words, borrow, inlined, kernel, lowest_bit, routine, shifted

Counts = NDArray[np.int32]

_FLOOR = 1e-11  # added to each probability: far above the transforms' rounding, and it bounds an outlier's pull
_PIECES = 8  # fixed, so that the sums do not depend on the number of threads
_LEAST_CELLS_A_PIECE = 100_000
_VALUE, _SLOPE, _INFORMATION = range(3)


class Contexts(NamedTuple):
    """Sets of rows. Each predicts its last row from the others, and the first row is a pattern's lowest bit."""

    starts: Words  # [contexts + 1], into `rows`
    rows: Words
    cells: Words  # [contexts + 1], into a table of counts
    weights: Reals  # [contexts]

    @classmethod
    def of(cls, sets: list[list[int]], weights: list[float]) -> "Contexts":
        sizes = np.array([len(rows) for rows in sets], np.int64)
        rows = np.array([row for rows in sets for row in rows], np.int64)
        return cls(np.append(0, sizes.cumsum()), rows, np.append(0, (1 << sizes).cumsum()), np.array(weights, float))


class _Rows(NamedTuple):
    """The mechanisms that flip each row."""

    starts: Words
    mechanisms: Indices


class _Scratch(NamedTuple):
    patterns: Indices  # [mechanisms], all zero between contexts
    touched: Indices  # [mechanisms + 1]
    signs: Reals  # this and the rest: [the most cells]
    chances: Reals
    result: Reals


class Likelihood:
    """The sum over the contexts of log P(last row | other rows), for tables of counts from `count_patterns`."""

    def __init__(self, flips: scipy.sparse.csc_matrix, contexts: Contexts, spread: Callable[..., Any] = map) -> None:
        """`flips` is `[rows, mechanisms]`, and `spread` is a `map` that may use threads."""
        by_row = flips.tocsr()
        self.contexts, self._spread = contexts, spread
        self._rows = _Rows(by_row.indptr.astype(np.int64), by_row.indices.astype(np.int32))
        pieces = int(np.clip(contexts.cells[-1] // _LEAST_CELLS_A_PIECE, 1, _PIECES))
        self._cuts = np.searchsorted(contexts.cells, np.linspace(0, contexts.cells[-1], pieces + 1))
        self._most_cells = int(np.diff(contexts.cells).max(initial=0))

    def by_context(self, rates: Reals, counts: Counts) -> Reals:
        """Each context's weighted log-likelihood."""
        return self._run(rates, counts, _VALUE)[0]

    def with_slope(self, rates: Reals, counts: Counts) -> tuple[float, Reals]:
        """The log-likelihood, and its derivative by each rate."""
        values, slope = self._run(rates, counts, _SLOPE)
        return float(values.sum()), slope

    def information(self, rates: Reals) -> Reals:
        """The diagonal of one shot's Fisher information about the rates."""
        return np.maximum(self._run(rates, np.zeros(0, np.int32), _INFORMATION)[1], 0)

    def _run(self, rates: Reals, counts: Counts, wanted: int) -> tuple[Reals, Reals]:
        values = np.zeros(len(self.contexts.weights))

        def piece(first: int, last: int) -> Reals:
            totals, tables = np.zeros(len(rates)), np.empty((3, self._most_cells))
            scratch = _Scratch(np.zeros(len(rates), np.int32), np.empty(len(rates) + 1, np.int32), *tables)
            _evaluate(self.contexts, self._rows, rates, counts, first, last, wanted, scratch, values, totals)
            return totals

        return values, np.sum(list(self._spread(piece, self._cuts[:-1], self._cuts[1:])), axis=0)


def count_patterns(contexts: Contexts, bits: Words, hidden: Words, shots: int) -> Counts:
    """How often each context shows each pattern, in the shots that hide none of its rows. See `Sample`."""
    counts = np.zeros(contexts.cells[-1], np.int32)
    counts[contexts.cells[:-1]] = shots
    _count(contexts, bits.ravel(), hidden.ravel(), bits.shape[1], np.zeros(64, np.int64), counts)
    return counts


@kernel()
def _count(
    all_contexts: Contexts, all_bits: Words, hidden: Words, words: int, lanes: Words, all_counts: Counts
) -> None:
    contexts, bits, patterns, counts = borrow(all_contexts), borrow(all_bits), borrow(lanes), borrow(all_counts)
    for context in range(len(all_contexts.starts) - 1):
        start, table, loud = contexts.starts[context], shifted(counts, contexts.cells[context]), 0
        size = contexts.starts[context + 1] - start
        for word in range(words):
            any_fired = unseen = 0
            for place in range(size if len(hidden) else 0):
                unseen |= hidden[contexts.rows[start + place] * words + word]
            for place in range(size):
                fired = bits[contexts.rows[start + place] * words + word] & ~unseen
                any_fired |= fired
                while fired:
                    patterns[lowest_bit(fired)] |= 1 << place
                    fired &= fired - 1
            while any_fired:
                shot = lowest_bit(any_fired)
                table[patterns[shot]] += 1
                patterns[shot] = 0
                loud += 1
                any_fired &= any_fired - 1
            while unseen:
                loud += 1
                unseen &= unseen - 1
        table[0] -= loud


@kernel()
def _evaluate(
    all_contexts: Contexts,
    all_rows: _Rows,
    all_rates: Reals,
    all_counts: Counts,
    first: int,
    last: int,
    wanted: int,
    all_scratch: _Scratch,
    values: Reals,
    all_totals: Reals,
) -> None:
    contexts, rows, scratch = borrow(all_contexts), borrow(all_rows), borrow(all_scratch)
    rates, counts, totals = borrow(all_rates), borrow(all_counts), borrow(all_totals)
    for context in range(first, last):
        cells, weight = contexts.cells[context + 1] - contexts.cells[context], contexts.weights[context]
        touched = _project(contexts, context, rows, scratch)
        _find_chances(rates, touched, cells, scratch)
        if wanted == _INFORMATION:
            _find_information(cells, scratch)
        else:
            values[context] = weight * _score(shifted(counts, contexts.cells[context]), cells, scratch)
            if wanted == _SLOPE:
                _find_slopes(cells, scratch)
        for place in range(touched):
            mechanism = scratch.touched[place]
            totals[mechanism] += weight * scratch.result[scratch.patterns[mechanism]]
            scratch.patterns[mechanism] = 0


@routine
def _project(contexts: Contexts, context: int, rows: _Rows, scratch: _Scratch) -> int:
    """Lists the mechanisms that touch the context, with the pattern of each in it."""
    start, touched = contexts.starts[context], 0
    for place in range(contexts.starts[context + 1] - start):
        row = contexts.rows[start + place]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            mechanism = rows.mechanisms[entry]
            scratch.touched[touched] = mechanism
            touched += scratch.patterns[mechanism] == 0
            scratch.patterns[mechanism] |= 1 << place
    return touched


@routine
def _find_chances(rates: Reals, touched: int, cells: int, scratch: _Scratch) -> None:
    """Each set's mean sign over `cells`, and each pattern's probability."""
    signs, chances = scratch.signs, scratch.chances
    for cell in range(cells):
        signs[cell] = 0.0
    for place in range(touched):
        mechanism = scratch.touched[place]
        signs[scratch.patterns[mechanism]] += rates[mechanism]
    _transform(signs, cells)
    total, share = signs[0], 1.0 / cells
    for cell in range(cells):
        signs[cell] = _exp(signs[cell] - total) * share
    for cell in range(cells):
        chances[cell] = signs[cell]
    _transform(chances, cells)
    for cell in range(cells):
        chances[cell] = abs(chances[cell]) + _FLOOR


@routine
def _score(counts: Counts, cells: int, scratch: _Scratch) -> float:
    """The log-likelihood. Leaves its derivative by each pattern's probability in `result`."""
    half, chances, result, value = cells // 2, scratch.chances, scratch.result, 0.0
    for cell in range(half):
        quiet, fired = counts[cell], counts[cell + half]
        result[cell] = result[cell + half] = 0.0
        if quiet | fired:
            either = 1.0 / (chances[cell] + chances[cell + half])
            result[cell] = quiet / chances[cell] - (quiet + fired) * either
            result[cell + half] = fired / chances[cell + half] - (quiet + fired) * either
            if quiet:
                value += quiet * np.log(chances[cell] * either)
            if fired:
                value += fired * np.log(chances[cell + half] * either)
    return value


@routine
def _find_slopes(cells: int, scratch: _Scratch) -> None:
    """Turns `result` into the derivative by the rate of each pattern, which moves P(x) by P(x + pattern) - P(x)."""
    result = scratch.result
    _transform(result, cells)
    for cell in range(cells):
        result[cell] *= scratch.signs[cell]
    _transform(result, cells)
    unmoved = result[0]
    for cell in range(cells):
        result[cell] -= unmoved


@routine
def _find_information(cells: int, scratch: _Scratch) -> None:
    """The whole context's information about each pattern's rate, less that of the context without its last row."""
    half, chances, result = cells // 2, scratch.chances, scratch.result
    for cell in range(cells):
        result[cell] = chances[cell]
    _correlate(result, scratch.signs, cells)
    for cell in range(half):
        chances[cell] += chances[cell + half]
    _correlate(chances, scratch.signs, half)
    for cell in range(cells):
        result[cell] -= chances[cell & (half - 1)]


@routine
def _correlate(chances: Reals, spare: Reals, cells: int) -> None:
    """Replaces P(pattern) by the sum over x of P(x + pattern)^2 / P(x)."""
    for cell in range(cells):
        spare[cell] = 1.0 / chances[cell]
        chances[cell] *= chances[cell]
    _transform(spare, cells)
    _transform(chances, cells)
    for cell in range(cells):
        chances[cell] *= spare[cell] / cells
    _transform(chances, cells)


@inlined
def _exp(power: float) -> float:
    """exp of a power that is not positive, in arithmetic that vectorises, as the library's call does not."""
    x = max(power, -40.0) / 256
    less_one = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))))))
    for _ in range(8):
        less_one *= 2 + less_one
    return 1 + less_one


@routine
def _transform(values: Reals, cells: int) -> None:
    """The Walsh-Hadamard transform, in place and two bits at a time."""
    step = 1
    if cells >= 16:  # with constant steps, which the compiler unrolls
        for start in range(0, cells, 16):
            _butterflies(shifted(values, start), 1, 16)
            _butterflies(shifted(values, start), 4, 16)
        step = 16
    if cells >= 64:
        _butterflies(values, 16, cells)
        step = 64
    while 4 * step <= cells:
        _butterflies(values, step, cells)
        step *= 4
    if step < cells:
        for cell in range(step):
            low, high = values[cell], values[cell + step]
            values[cell], values[cell + step] = low + high, low - high


@inlined
def _butterflies(values: Reals, step: int, cells: int) -> None:
    for block in range(cells // (4 * step)):
        part = shifted(values, 4 * step * block)
        for cell in range(step):
            a, b, c, d = part[cell], part[cell + step], part[cell + 2 * step], part[cell + 3 * step]
            part[cell], part[cell + step] = (a + b) + (c + d), (a - b) + (c - d)
            part[cell + 2 * step], part[cell + 3 * step] = (a + b) - (c + d), (a - b) - (c - d)
