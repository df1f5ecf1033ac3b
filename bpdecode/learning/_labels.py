"""Decodes labelled shots, to see that the labels are theirs and how well the gaps predict the failures."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

from bpdecode._dem import ErrorModel, HeraldMarks
from bpdecode._native import Reals, Words
from bpdecode.decoding import BareDecoder
from bpdecode.learning._sample import Bits, Recording

GAP_EDGES = 0, 1, 2, 4, 6, 9, 12  # nats; the last bin is open

_WORK = 2 * 10**7  # shots times errors, which takes a core a minute or two on a noisy device
_FEWEST_SHOTS, _CHECKED_SHOTS = 200, 2000
_FALSE_ALARM = 1e-6
_FEWEST_FLIPS, _LEAST_CORRELATION = 25, 0.1


class Calibration(NamedTuple):
    """For each bin of `GAP_EDGES`. In the last, `predicted` is only an upper bound."""

    shots: Words
    failures: Words
    predicted: Reals


def affordable_shots(errors: ErrorModel) -> int:
    return max(_FEWEST_SHOTS, _WORK // max(len(errors.priors), 1))


def label_slip(errors: ErrorModel, marks: HeraldMarks | None, recording: Recording, threads: int) -> str:
    """What is wrong with the labels, if they plainly do not follow what a decoder makes of their shots."""
    count = min(len(recording.events), _CHECKED_SHOTS, affordable_shots(errors))
    some = recording[np.linspace(0, len(recording.events) - 1, count).astype(np.int64)]
    predictions, status = BareDecoder(errors, {"preset": "fast", "threads": threads}, marks).predict(
        some.events, some.updates
    )
    ours, theirs, count = predictions[status == 0], _unpacked(some, errors)[status == 0], int((status == 0).sum())
    wrong, flipped, labelled = (
        (ours != theirs).sum(axis=0),
        ours.sum(axis=0, dtype=float),
        theirs.sum(axis=0, dtype=float),
    )
    for observable in np.flatnonzero(scipy.special.bdtrc(wrong - 1, count, 0.5) < _FALSE_ALARM)[:1]:
        share = wrong[observable] / count
        return f"the labels of L{observable} look inverted: they contradict the decoder in {share:.0%} of the shots"
    spread = np.sqrt(flipped * (count - flipped) * labelled * (count - labelled))
    correlation = (count * (ours & theirs).sum(axis=0) - flipped * labelled) / np.maximum(spread, 1)
    is_tested = np.minimum(flipped, count - flipped) >= _FEWEST_FLIPS
    for observable in np.flatnonzero(is_tested & (correlation < _LEAST_CORRELATION) & (correlation**2 * count < 9))[:1]:
        return (
            f"the labels of L{observable} do not follow the decoder's predictions, as if they were another run's or "
            "another observable's, or out of order"
        )
    return ""


def calibration_of(errors: ErrorModel, marks: HeraldMarks | None, recording: Recording, threads: int) -> Calibration:
    """The model may have more errors than the recording's updates cover."""
    if (updates := recording.updates) is not None:
        shape = len(recording.events), len(errors.priors)
        updates = scipy.sparse.csr_array((updates.data, updates.indices, updates.indptr), shape)
    soft = BareDecoder(errors, {"threads": threads}, marks).soft(recording.events, updates, GAP_EDGES[-1])
    failed = (soft.predictions != _unpacked(recording, errors)).any(axis=1) | (soft.status != 0)
    bins, size = np.digitize(soft.gap, GAP_EDGES[1:]), len(GAP_EDGES)
    predicted = np.bincount(bins, scipy.special.expit(-soft.gap), size).astype(float)
    return Calibration(np.bincount(bins, minlength=size), np.bincount(bins[failed], minlength=size), predicted)


def _unpacked(recording: Recording, errors: ErrorModel) -> Bits:
    assert recording.labels is not None
    return np.unpackbits(recording.labels, axis=1, count=errors.observables.shape[0], bitorder="little")
