"""Finds the families of detectors that decide a model's observables.

In a memory experiment that is the family of the observables' basis. Leaving the other detectors out merges many
columns, and gives a small model whose class probabilities are exact for the detectors that it sees.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from bpdecode._dem._columns import Merged, column_hashes, linked_detectors, merge, random_words
from bpdecode._dem._errors import ErrorModel

_LEAST_SAVING = 3.5  # a family must have so many times fewer columns; X, Y and Z on each qubit give only 3
_MOST_FAMILIES = 4
_LARGEST_SPLIT = 12  # a column of more detectors has too many subsets to try


class Family(NamedTuple):
    """Two models over the input's errors."""

    holds: NDArray[np.bool_]  # for each of the input's detectors
    own: Merged  # those detectors, and the observables that they decide
    others: Merged  # the remaining detectors, and no observable


def deciding_families(model: ErrorModel, whole: Merged) -> list[Family]:
    """One family for all the observables if that saves enough, or else one for each basis, or else none."""
    if not (whole.checks.nnz and whole.labels.any()):
        return []
    atoms = ~is_composite(whole.checks, random_words(whole.checks.shape[0], 1), whole.labels)
    family = linked_detectors(whole.checks[:, atoms])
    # Families that flip the same observable go together.
    families = scipy.sparse.csr_matrix((np.ones(len(family), bool), (family, np.arange(len(family)))))
    flips = families @ whole.checks[:, atoms].astype(bool) @ whole.observables[:, atoms].T.astype(bool)
    group = connected_components(scipy.sparse.bmat([[None, flips], [flips.T, None]]), directed=False)[1]
    of_detector, of_observable = group[family][whole.position], group[flips.shape[0] :]
    deciding = np.intersect1d(of_detector, of_observable)
    for split in [deciding[None], deciding[:, None]][: 1 + (1 < len(deciding) <= _MOST_FAMILIES)]:
        held = [np.isin(of_detector, groups) for groups in split]
        if any(holds.all() or not holds.any() for holds in held):
            continue
        decided = [np.isin(of_observable, groups) for groups in split]
        decided[0] |= ~np.isin(of_observable, deciding)
        own = [restricted(model, holds, observables) for holds, observables in zip(held, decided, strict=True)]
        if _LEAST_SAVING * max(part.checks.shape[1] for part in own) <= whole.checks.shape[1]:
            return [Family(holds, part, restricted(model, ~holds)) for holds, part in zip(held, own, strict=True)]
    return []


def restricted(model: ErrorModel, detectors: NDArray[np.bool_], observables: NDArray[np.bool_] | None = None) -> Merged:
    """The model as these detectors see it. Observables that are left out keep their numbers, and never flip."""
    flips = model.observables.copy()
    flips.data = np.zeros_like(flips.data) if observables is None else observables[flips.indices].astype(np.uint8)
    flips.eliminate_zeros()
    return merge(ErrorModel(model.checks.tocsr()[detectors].tocsc(), flips, model.priors))


def column_of(model: Merged, errors: int) -> NDArray[np.int32]:
    """Each error's column, or the number of columns if it flips nothing there."""
    size = model.checks.shape[1]
    columns = np.full(errors, size, np.int32)
    columns[model.twins.items] = np.repeat(np.arange(size), np.diff(model.twins.start))
    return columns


def is_composite(
    checks: scipy.sparse.csc_matrix, words: NDArray[np.int64], labels: NDArray[np.int64] | None = None
) -> NDArray[np.bool_]:
    """Whether each column's detectors are those of two others, side by side. Given labels must add up too."""
    hashes, degrees = column_hashes(checks, words), np.diff(checks.indptr)
    labelled = hashes if labels is None else hashes ^ labels
    known, firsts = np.unique(hashes[degrees > 0], return_index=True)
    with_label, known_labelled = labelled[degrees > 0][firsts], np.unique(labelled[degrees > 0])
    composite = degrees > _LARGEST_SPLIT
    for degree in np.unique(degrees[(degrees > 1) & ~composite]):
        columns = np.flatnonzero(degrees == degree)
        subsets = np.zeros(len(columns), np.int64)
        for step in range(1, 1 << (degree - 1)):  # a Gray code over all detectors but the last
            subsets ^= words[checks.indices[checks.indptr[columns] + (step & -step).bit_length() - 1]]
            place = np.searchsorted(known, subsets) % len(known)
            split = known[place] == subsets
            rest = with_label[place[split]] ^ labelled[columns[split]]
            split[split] = known_labelled[np.searchsorted(known_labelled, rest) % len(known_labelled)] == rest
            composite[columns[split]] = True
            columns, subsets = columns[~split], subsets[~split]
            if not len(columns):
                break
    return composite
