"""Finds the families of detectors that decide a model's observables.

In a memory experiment that is the family of the observables' basis. Leaving the other detectors out merges many
columns, and gives a small model whose class probabilities are exact for the detectors that it sees.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from bpdecode._dem._columns import Merged, column_hashes, linked_detectors, merge, random_words
from bpdecode._dem._errors import ErrorModel
from bpdecode._native import Lists, lists_of

_LEAST_SAVING = 3.5  # a family is small with so many times fewer columns; X, Y and Z on each qubit give only 3
_MOST_FAMILIES = 4
_LARGEST_SPLIT = 12  # a column of more detectors has too many subsets to try
_LONER_SHARE = 0.25  # of the detectors; where more are alone, there are no families to speak of
_STRAY_SHARE = 0.002  # of the atoms; a fitted model can lack one part of a few Y errors


class Family(NamedTuple):
    """Two models over the input's errors."""

    holds: NDArray[np.bool_]  # for each of the input's detectors
    own: Merged  # those detectors, and the observables that they decide
    others: Merged  # the remaining detectors, and no observable; an error is in one column of each family there
    is_small: bool  # whether BP on it is much cheaper than on the whole model


def detector_families(
    checks: scipy.sparse.csc_matrix, labels: NDArray[np.int64] | None = None
) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """Each detector's family, and the atoms that link them: the columns that are no two others side by side."""
    atoms = ~is_composite(checks, random_words(checks.shape[0], 1), labels)
    edges = atoms & (np.diff(checks.indptr) <= 2)
    atoms = edges if np.count_nonzero(atoms & ~edges) <= _STRAY_SHARE * np.count_nonzero(atoms) else atoms
    return _adopt_loners(checks, linked_detectors(checks[:, atoms])), atoms


def _adopt_loners(checks: scipy.sparse.csc_matrix, family: NDArray[np.int32]) -> NDArray[np.int32]:
    """Near a boundary, every edge of a detector can look like two. It joins a family in which they are all edges."""
    sizes, rows, (start, detectors) = np.bincount(family), checks.tocsr(), lists_of(checks)
    loners = np.flatnonzero((sizes[family] == 1) & (np.diff(rows.indptr) > 1)).tolist()
    while loners and _LONER_SHARE * len(family) > len(loners):
        before = len(loners)
        for detector in loners:
            columns = rows.indices[rows.indptr[detector] : rows.indptr[detector + 1]].tolist()
            beside = [family[detectors[start[column] : start[column + 1]]].tolist() for column in columns]
            crowded = {number for own in beside for number in own if own.count(number) > 1}
            links = [number for own in beside if len(own) == 2 for number in own if sizes[number] > 1]
            if links := [number for number in links if number not in crowded]:
                family[detector] = max(links, key=links.count)
        if len(loners := [detector for detector in loners if sizes[family[detector]] == 1]) == before:
            break
    return np.unique(family, return_inverse=True)[1].astype(np.int32)


def deciding_families(model: ErrorModel, whole: Merged) -> list[Family]:
    """One family for all the observables if that is small, or else one for each basis. It may hold every detector."""
    if not (whole.checks.nnz and whole.labels.any()):
        return []
    family, atoms = detector_families(whole.checks, whole.labels)
    # Families that flip the same observable go together.
    families = scipy.sparse.csr_matrix((np.ones(len(family), bool), (family, np.arange(len(family)))))
    flips = families @ whole.checks[:, atoms].astype(bool) @ whole.observables[:, atoms].T.astype(bool)
    group = connected_components(scipy.sparse.bmat([[None, flips], [flips.T, None]]), directed=False)[1]
    of_detector, of_observable = group[family][whole.position], group[flips.shape[0] :]
    deciding = np.intersect1d(of_detector, of_observable)
    if not len(deciding):
        return []
    for split in [deciding[None], deciding[:, None]][: 1 + (1 < len(deciding) <= _MOST_FAMILIES)]:
        held, decided = ([np.isin(of, groups) for groups in split] for of in (of_detector, of_observable))
        decided[0] |= ~np.isin(of_observable, deciding)
        own = [
            whole if holds.all() else restricted(model, holds, its) for holds, its in zip(held, decided, strict=True)
        ]
        if is_small := _LEAST_SAVING * max(part.checks.shape[1] for part in own) <= whole.checks.shape[1]:
            break
    others = [_parts(model, ~holds, family[whole.position]) for holds in held]
    return [Family(*fields, is_small) for fields in zip(held, own, others, strict=True)]


def split_by_family(
    checks: scipy.sparse.csc_matrix, family: NDArray[np.int32]
) -> tuple[scipy.sparse.csc_matrix, NDArray[np.int64], NDArray[np.int64]]:
    """The parts that the columns have in each family, each part's column, and the part of each entry of `checks`."""
    entries, count = checks.tocoo(), int(family.max(initial=0)) + 1
    pairs, part = np.unique(entries.col.astype(np.int64) * count + family[entries.row], return_inverse=True)
    return (
        scipy.sparse.csc_matrix((entries.data, (entries.row, part)), (checks.shape[0], len(pairs))),
        pairs // count,
        part,
    )


def _parts(model: ErrorModel, detectors: NDArray[np.bool_], family: NDArray[np.int32]) -> Merged:
    family = np.where(np.bincount(family)[family] > 1, family + 1, 0)  # detectors that are alone stay together
    parts, errors, _ = split_by_family(model.checks.tocsr()[detectors].tocsc(), family[detectors])
    merged = merge(ErrorModel(parts, scipy.sparse.csc_matrix((0, len(errors)), dtype=np.uint8), model.priors[errors]))
    return dataclasses.replace(merged, twins=Lists(merged.twins.start, errors[merged.twins.items].astype(np.int32)))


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
