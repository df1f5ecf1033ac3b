"""Which shots fail and which are discarded, and histograms of their gaps: for sinter, `simulate` and the studies."""

import collections
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpdecode.decoding._decoder import Decoder

LAST_GAP_BIN = 30.0
_BIN_NATS = 0.25
_KEY = re.compile(r"(shots|errors)@gap=([0-9]+(?:\.[0-9]+)?)")


class Verdicts(NamedTuple):
    """A row for each shot. All but the first are None where they do not apply.

    Attributes:
        wrong: Bools, whether the prediction is wrong, be the shot kept or not.
        discarded: Bools, whether the decoder discards it.
        gaps: Its gap.
        mistakes: The observables that are wrong, bit-packed.
    """

    wrong: Any
    discarded: Any = None
    gaps: NDArray[np.float64] | None = None
    mistakes: NDArray[np.uint8] | None = None

    @property
    def failed(self) -> NDArray[np.bool_]:
        return self.wrong if self.discarded is None else self.wrong & ~self.discarded


def verdicts_of(
    decoder: Decoder,
    events: NDArray[np.uint8],
    flips: NDArray[np.uint8],
    *,
    min_gap: float = 0.0,
    max_gap: float = 0.0,
    priors: ArrayLike | None = None,
) -> Verdicts:
    """Decodes bit-packed shots. Gaps are sought up to the larger limit, and an impossible shot is then wrong."""
    if not (limit := max(min_gap, max_gap)):
        mistakes = flips ^ decoder.decode_batch(
            events, bit_packed_shots=True, bit_packed_predictions=True, priors=priors
        )
        return Verdicts(mistakes.any(axis=1), mistakes=mistakes)
    soft = decoder.decode_soft_batch(events, bit_packed_shots=True, priors=priors, max_gap=limit)
    mistakes = flips ^ np.packbits(soft.predictions, axis=1, bitorder="little")
    gaps = np.minimum(soft.gap, limit)
    return Verdicts(mistakes.any(axis=1) | (soft.status != 0), gaps < min_gap if min_gap else None, gaps, mistakes)


def checked_min_gap(min_gap: Any) -> float:
    if isinstance(min_gap, bool) or not isinstance(min_gap, numbers.Real):
        raise TypeError(f"min_gap must be a number of nats, not {min_gap!r}")
    if not 0 <= float(min_gap) < math.inf:
        raise ValueError(f"min_gap must be finite and at least 0, not {min_gap}")
    return float(min_gap)


def decoder_label(name: str, options: Mapping[str, Any]) -> str:
    """The name that results carry, such as `bpdecode:min_gap=5`, which keeps those of other options apart."""
    terms = [f"{key}={str(options[key]).removesuffix('.0')}" for key in sorted(options)]
    return f"{name}:{','.join(terms)}" if terms else name


def detector_indices(name: str, chosen: ArrayLike, detectors: int) -> NDArray[np.int64]:
    """Checks indices, or a bool for each detector, and gives the indices in order."""
    given = np.asarray(sorted(chosen) if isinstance(chosen, set | frozenset) else chosen)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "biu"):
        raise TypeError(f"{name} must be a list of detectors' indices, or a bool for each, not {chosen!r:.60}")
    if given.dtype == bool:
        if len(given) != detectors:
            raise ValueError(f"{name} has {len(given)} bools, and there are {detectors} detectors")
        return np.flatnonzero(given)
    for index in given[(given < 0) | (given >= detectors)]:
        raise ValueError(f"{name} names detector {index}, and there are {detectors} detectors")
    return np.unique(given).astype(np.int64)


def postselection_mask(postselected: ArrayLike | None, detectors: int) -> NDArray[np.uint8] | None:
    """Bit-packed, as sinter has it, or None if no detector is post-selected."""
    if postselected is None or not len(indices := detector_indices("postselected", postselected, detectors)):
        return None
    return np.packbits(np.isin(np.arange(detectors), indices), bitorder="little")


def fires(events: NDArray[np.uint8], mask: NDArray[np.uint8] | None) -> NDArray[np.bool_]:
    """Whether any of the mask's detectors fired, in each bit-packed shot."""
    return np.zeros(len(events), bool) if mask is None else np.asarray((events & mask).any(axis=1))


def gap_counts(gaps: NDArray[Any], failed: NDArray[np.bool_]) -> collections.Counter[str]:
    """The shots and the errors in each bin, named by its lower edge, for sinter's `custom_counts`."""
    bins = (np.clip(gaps, 0, LAST_GAP_BIN) / _BIN_NATS).astype(np.intp)
    counts: collections.Counter[str] = collections.Counter()
    for kind, totals in (("shots", np.bincount(bins)), ("errors", np.bincount(bins[failed]))):
        for place in np.flatnonzero(totals).tolist():
            counts[f"{kind}@gap={place * _BIN_NATS:g}"] = int(totals[place])
    return counts


def gap_histogram(counts: Mapping[str, int]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The shots and the errors in each bin that is in use, from the smallest gap up."""
    bins: dict[float, list[int]] = collections.defaultdict(lambda: [0, 0])
    for key, count in counts.items():
        if match := _KEY.fullmatch(key):
            bins[float(match[2])][match[1] == "errors"] += count
    shots, errors = np.array([bins[edge] for edge in sorted(bins)], dtype=np.int64).reshape(-1, 2).T
    return shots, errors
