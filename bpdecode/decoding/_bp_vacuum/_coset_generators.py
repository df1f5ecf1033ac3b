"""Chooses the spins of a class: a sparse basis of the errors that flip no check and no observable.

Sets of mechanisms are held as the bits of Python integers. This runs once for a model.
"""

import collections
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from bpdecode._dem import Span, as_integer, independent, set_bits

MAX_DERIVED_MECHANISMS = 20_000
_MAX_PAIRS = 1_500_000


def independent_generators(flips: Any, stabilizers: Any | None) -> tuple[list[list[int]], list[list[int]]]:
    """A basis of the null space of `flips`, which is [H; L], in two parts.

    It takes the lightest independent rows of `stabilizers`, and derives any that are missing. Leaving a dependent
    row out, rather than dividing Z by 2 for it, is right even where BP breaks the symmetry that the row brings.

    Returns:
        The mechanisms of disjoint generators of weight 3, such as a qubit's XYZ, and those of all the others.
    """
    flips = scipy.sparse.csc_array(flips, dtype=np.int64)
    mechanisms = flips.shape[1]
    given = [] if stabilizers is None else _checked_rows(flips, stabilizers)
    if stabilizers is None:
        _require_derivable(mechanisms, "has no stabilizers")
    dimension = mechanisms - len(independent(map(as_integer, _rows(flips.tocsr()))))
    span = Span()
    local: list[list[int]] = []
    spins: list[list[int]] = []

    def take(rows: list[list[int]], taken: list[list[int]]) -> None:
        taken += [row for row in rows if span.dimension < dimension and span.add(as_integer(row))]

    candidates = _short_generators(flips) if stabilizers is None else given
    take(_disjoint_triples(candidates), local)
    take(sorted(candidates, key=len), spins)
    if span.dimension < dimension:
        _require_derivable(mechanisms, f"has stabilizers that span only {span.dimension} of {dimension} dimensions")
        known = len(spins)
        take(sorted(_null_space(flips), key=len), spins)
        spins[known:] = _shortened(spins[known:], local + spins[:known])
    return local, spins


def _rows(matrix: Any) -> list[list[int]]:
    """The indices of the odd entries in each row of a CSR matrix, or in each column of a CSC one."""
    matrix = matrix.astype(np.int64)
    matrix.sum_duplicates()
    matrix.data %= 2
    matrix.eliminate_zeros()
    return [matrix.indices[first:last].tolist() for first, last in itertools.pairwise(matrix.indptr)]


def _checked_rows(flips: Any, stabilizers: Any) -> list[list[int]]:
    stabilizers = scipy.sparse.csr_array(stabilizers, dtype=np.int64)
    if stabilizers.shape[1] != flips.shape[1]:
        raise ValueError(f"stabilizers must have {flips.shape[1]} columns, one a mechanism, not {stabilizers.shape[1]}")
    for number, flipped in enumerate(_rows(scipy.sparse.csr_array(stabilizers @ flips.T))):
        if flipped:
            raise ValueError(f"row {number} of stabilizers flips a check or an observable, so it is no stabilizer")
    return _rows(stabilizers)


def _require_derivable(mechanisms: int, lack: str) -> None:
    if mechanisms > MAX_DERIVED_MECHANISMS:
        raise ValueError(
            f"this model {lack}, and its {mechanisms:,} mechanisms are too many to derive them for a coset network; "
            f"the limit is {MAX_DERIVED_MECHANISMS:,}"
        )


def _disjoint_triples(rows: list[list[int]]) -> list[list[int]]:
    """Prefers triples that meet few others: a qubit's XYZ, and not a boundary check on three qubits."""
    triples = [row for row in rows if len(row) == 3]
    uses = collections.Counter(itertools.chain(*triples))
    used: set[int] = set()
    chosen = []
    for triple in sorted(triples, key=lambda row: (min(uses[m] for m in row), sum(uses[m] for m in row))):
        if used.isdisjoint(triple):
            used.update(triple)
            chosen.append(triple)
    return chosen


def _short_generators(flips: Any) -> list[list[int]]:
    """Null vectors of weight up to 4, from single columns and pairs of neighbouring ones with equal sums."""
    columns = [as_integer(column) for column in _rows(flips)]
    singles = ((column,) for column in range(len(columns)))
    first_with_sum: dict[int, tuple[int, ...]] = {0: ()}
    found = set()
    for members in itertools.chain(singles, itertools.islice(_neighbouring_pairs(flips), _MAX_PAIRS)):
        total = columns[members[0]] ^ (columns[members[1]] if len(members) == 2 else 0)
        if (earlier := first_with_sum.setdefault(total, members)) != members:
            found.add(tuple(sorted(set(earlier) ^ set(members))))
    return [list(members) for members in sorted(found)]


def _neighbouring_pairs(flips: Any) -> Iterator[tuple[int, ...]]:
    for row in sorted(_rows(flips.tocsr()), key=len):
        yield from itertools.combinations(row, 2)


def _null_space(flips: Any) -> list[list[int]]:
    """A basis, from columns that carry their own number in their low bits."""
    mechanisms, span, basis = flips.shape[1], Span(), []
    columns = _rows(flips)
    for mechanism in sorted(range(mechanisms), key=lambda mechanism: len(columns[mechanism])):
        vector = span.reduce(as_integer(columns[mechanism]) << mechanisms | 1 << mechanism)
        if vector >> mechanisms:
            span.add(vector)
        else:
            basis.append(set_bits(vector))
    return basis


def _shortened(rows: list[list[int]], fixed: list[list[int]]) -> list[list[int]]:
    """Adds to each row whichever other row lowers its weight most, for as long as one does."""
    basis = [set(row) for row in rows + fixed]
    holders = collections.defaultdict(set)
    for number, row in enumerate(basis):
        for mechanism in row:
            holders[mechanism].add(number)
    improved = True
    while improved:
        improved = False
        for number, row in enumerate(basis[: len(rows)]):
            shared = collections.Counter(itertools.chain.from_iterable(holders[mechanism] for mechanism in row))
            del shared[number]
            gain, other = max(((2 * n - len(basis[other]), other) for other, n in shared.items()), default=(0, 0))
            if gain > 0:
                row ^= basis[other]
                for mechanism in basis[other]:
                    holders[mechanism] ^= {number}
                improved = True
    return [sorted(row) for row in basis[: len(rows)]]
