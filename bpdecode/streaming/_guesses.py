"""A cheap stand-in for a seam's model, in which each family of detectors is decoded without the others."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import column_hashes, detector_families, random_words

_LEAST_SAVING = 2.5
_MOST_STRAY_SHARE = 0.05  # of all faults; in a small code, where any detector can fire alone, every one is a stray
_LEAST_UNSEEN_SHARE = 0.15  # of a family's faults; where others see nearly all, as heralds do, it needs them


def family_priors(checks: scipy.sparse.csc_matrix, priors: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Priors that are 0 for the errors that span families, such as Y errors, whose parts take their probability.

    Returns None if that would save little, or lose too much.
    """
    if not checks.nnz or priors.max() > 0.5:
        return None
    words = random_words(checks.shape[0], 1)
    family = detector_families(checks)[0]
    entries, families = checks.tocoo(), int(family.max()) + 1
    pairs, part = np.unique(entries.col.astype(np.int64) * families + family[entries.row], return_inverse=True)
    owner, own_family = np.divmod(pairs, families)
    is_whole = (np.bincount(owner)[owner] == 1) & (priors[owner] > 0)
    faults, unseen = (np.bincount(own_family, priors[owner] * counted) for counted in (1, is_whole))
    first, last = np.full(families, len(family)), np.zeros(families, np.int64)
    np.minimum.at(first, own_family[part], entries.row)
    np.maximum.at(last, own_family[part], entries.row)
    lasting = (2 * (last - first) > len(family))[: len(faults)]
    if (
        faults[~lasting].sum() > _MOST_STRAY_SHARE * faults.sum()
        or (unseen < _LEAST_UNSEEN_SHARE * faults)[lasting].any()
    ):
        return None

    parts = scipy.sparse.csc_matrix((entries.data, (entries.row, part)), (checks.shape[0], len(pairs)))
    kind = np.unique(column_hashes(parts, words), return_inverse=True)[1]
    kinds, firsts = np.unique(kind[is_whole], return_index=True)
    if not 0 < _LEAST_SAVING * len(kinds) <= len(np.unique(column_hashes(checks, words))):
        return None
    merged = np.zeros(len(priors))
    merged[owner[is_whole][firsts]] = -np.expm1(-2 * np.bincount(kind, priors[owner])[kinds]) / 2
    return merged
