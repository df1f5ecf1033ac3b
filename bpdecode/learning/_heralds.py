"""Learns how often each of stim's heralds fires, and what share of their firings is true. Both are only counted."""

import numpy as np
import scipy.sparse

from bpdecode._dem import ErrorModel, HeraldMarks, Heralds, find_heralds
from bpdecode._native import Reals, Words
from bpdecode.learning._rates import chance_of, rarer_side, rate_of
from bpdecode.learning._sample import Bits, Sample, count_bits

_FREQUENT = 0.3  # independent errors describe a herald poorly once it fires so often
_EVIDENCE = 4.0  # standard errors
_MOST_FIRING = 0.99
_PAIRS_A_CHUNK, _GLANCED_SHOTS = 1024, 1024


def heralds_of(errors: ErrorModel, marks: HeraldMarks | None, events: Bits) -> Heralds | None:
    """Those that a decoder would read, and however few there are if one of them is frequent."""
    if marks is None or (heralds := find_heralds(errors, marks, however_few=True)) is None:
        return None
    is_frequent = heralds.which_fired(events[:_GLANCED_SHOTS]).mean(axis=0).max() > _FREQUENT
    return heralds if is_frequent and errors.priors.max(initial=0) <= 0.5 else find_heralds(errors, marks)


def with_heralds_learned(priors: Reals, errors: ErrorModel, heralds: Heralds, sample: Sample) -> Reals:
    """`priors` with new ones for the errors of stim's heralds. As stim writes them, they add up to the herald's."""
    detectors, lists = heralds.detectors[~heralds.is_conditional], heralds.lists[~heralds.is_conditional]
    own, totals = lists.indices, lists @ errors.priors
    if not (len(detectors) and totals.all()):
        return priors
    herald, fired = np.repeat(np.arange(len(totals)), np.diff(lists.indptr)), count_bits(sample.bits[detectors])
    # The shots may be those of the model itself, in which two of a herald's errors cancel.
    least, most = sample.count * chance_of(lists @ rate_of(rarer_side(errors.priors))), sample.count * totals
    factor = 1.0 if _is_within(fired.sum(), least.sum(), most.sum()) else (fired.sum() + 0.5) / most.sum()
    firing = np.where(_is_within(fired, factor * least, factor * most), factor * most, fired + 0.5) / sample.count

    shares = errors.priors[own] / totals[herald]
    acts = (np.diff(errors.checks.indptr) + np.diff(errors.observables.indptr))[own] > 1
    outcomes = scipy.sparse.csr_array((shares, own, lists.indptr), lists.shape)
    acting = np.bincount(herald, shares * acts)[herald]
    share = _true_share(outcomes @ errors.checks.T, detectors, sample)
    truth = np.where(np.bincount(herald, ~acts)[herald] > 0, np.minimum(share, _MOST_FIRING / (acting + 1e-9)), 1)
    shares *= np.where(acts, truth, (1 - truth * acting) / np.maximum(1 - acting, 1e-300))
    priors = priors.copy()
    priors[own] = shares * np.minimum(firing, _MOST_FIRING)[herald]
    return priors


def _is_within(count: Reals | Words, least: Reals, most: Reals) -> np.ndarray:
    return (2 * (np.sqrt(least) - np.sqrt(count + 1)) < _EVIDENCE) & (2 * (np.sqrt(count) - np.sqrt(most)) < _EVIDENCE)


def _true_share(flipping: scipy.sparse.csr_array, detectors: np.ndarray, sample: Sample) -> float:
    """How often the heralds flip their neighbours, over how often `flipping[heralds, detectors]` says that they do.

    A flip of chance a takes a detector's mean sign from s to s (1 - 2 a), whatever else flips it.
    """
    pairs, sums = flipping.tocoo(), np.zeros(2)
    herald, others = detectors[pairs.row], detectors[pairs.row] != pairs.col
    for some in np.array_split(np.flatnonzero(others), pairs.nnz // _PAIRS_A_CHUNK + 1):
        firsts, seconds = sample.bits[herald[some]], sample.bits[pairs.col[some]]
        fired, both = count_bits(firsts), count_bits(firsts & seconds)
        quiet = np.maximum(sample.count - fired, 1)
        sign, if_fired = 1 - 2 * (count_bits(seconds) - both) / quiet, 1 - 2 * both / np.maximum(fired, 1)
        weights = fired * quiet / sample.count * pairs.data[some] * sign
        sums += (weights @ (sign - if_fired) / 2, weights @ (pairs.data[some] * sign))
    share = sums[0] / sums[1] if sums[1] > 0 else 1.0
    return max(share, 1 - _MOST_FIRING) if abs(share - 1) > 0.05 + _EVIDENCE / np.sqrt(sums[1] + 1e-9) else 1.0
