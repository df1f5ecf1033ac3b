"""Finds the detectors that no probabilities could explain, and shots that are not the model's at all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special
from numpy.typing import NDArray

from bpdecode._dem import linked_detectors
from bpdecode._native import Reals, Words
from bpdecode.learning._missing import joint_rates
from bpdecode.learning._rates import Mechanisms
from bpdecode.learning._sample import Sample

Mask = NDArray[np.bool_]

_FALSE_ALARM = 1e-9  # the chance that a sound detector is called broken
_NAMED_DETECTORS = 8
_FEWEST_JUDGED = 6  # detectors; in a smaller model, one surprising mechanism is most of the noise
_LEAST_LINKED = 0.5  # of the share of the model's own events that come in pairs
_MOST_UNLINKED = 0.08  # a typical unlinked pair's correlation over a linked one's
_MUCH_NOISIER = 5
_RANDOM_RATE = 1.0  # such a detector fires in 43% of the shots
_MOST_JUDGED_RATE = 0.5  # a detector that is nearly random hides its links
_MOST_PAIRS, _FEWEST_OTHERS, _FEWEST_EVENTS, _EVIDENCE = 20_000, 20, 100, 4.0


class Broken(NamedTuple):
    """Masks of the detectors."""

    inverted: Mask  # quiet about as often as it should fire
    stuck: Mask  # fires in most shots, and is not inverted
    dead: Mask  # never fires, though its errors still flip their other detectors
    postselected: Mask  # never fires, and its errors never happen

    def messages(self) -> Iterator[str]:
        faults = (
            "inverted, being quiet as seldom as they should fire. The learned model flips such detectors in every shot",
            "stuck, firing in most shots. The learned model ignores such detectors",
            "dead, firing in no shot. The learned model ignores such detectors",
            "never firing, as if the shots were post-selected. The errors of such detectors keep their probabilities",
        )
        for rows, fault in zip(map(np.flatnonzero, self), faults, strict=True):
            names, more = ", ".join(f"D{row}" for row in rows[:_NAMED_DETECTORS]), len(rows) - _NAMED_DETECTORS
            if names:
                yield f"{names}{f' and {more} more' * (more > 0)}: {fault}"


def find_broken(fired: Words, shots: Words, expected: Reals) -> Broken:
    """By each detector's firings in the shots that show it, and its chance. All silent ones count as post-selected.

    Independent errors fire a detector in at most half the shots. A silent one never fires, although it clearly would
    if it were as noisy as the others, beside their model.
    """
    frequent = scipy.special.bdtrc(fired - 1, shots, 0.5) < _FALSE_ALARM
    sound = ~frequent & (fired > 0)
    noisiness = fired[sound].sum() / max(shots[sound] @ expected[sound], 1e-300)
    silent = (fired == 0) & (shots * np.log1p(-expected * min(noisiness, 1)) < np.log(_FALSE_ALARM))
    quiet = (shots - fired) / np.maximum(shots * expected * (noisiness or 1), 1e-300)
    inverted = frequent & (quiet > 1 / 4) & (quiet < 4) & (fired > 0.6 * shots)
    return Broken(inverted, frequent & ~inverted, np.zeros_like(silent), silent)


def dead_among(silent: Mask, checks: scipy.sparse.csc_matrix, known: Mechanisms, fitted: Reals) -> Mask:
    """The silent detectors whose errors show in the others. Those that errors link are judged together.

    `known` has those errors at half their priors, and `fitted` are its rates after a fit.
    """
    own = checks.tocsr()[silent].tocsc()
    touching = np.diff(own.indptr) > 0
    part = known.total(known.error_rates * touching)
    rest, group = known.rates - part, linked_detectors(own)
    scale = fitted[part == 0].sum() / rest[part == 0].sum() if (part == 0).any() else 1.0
    # Each mechanism's rate over what it would be with no such errors, weighted by how much they are of it.
    excess, weight = (
        known.of_errors(values / known.rates) * known.error_rates for values in (fitted / scale - rest, part)
    )
    of_error = group[own.indices[own.indptr[:-1][touching]]]
    seen, halfway = (np.bincount(of_error, values[touching], len(group)) for values in (excess, weight))
    dead = np.zeros_like(silent)
    dead[silent] = (seen > halfway)[group]
    return dead


def shots_slip(broken: Broken, checks: scipy.sparse.csc_matrix, rates: Reals, sample: Sample, fitted: Reals) -> str:
    """What is wrong, if the shots are plainly not those of mechanisms with these detectors.

    `fitted` is each mechanism's part in the events after a fit, with any added ones last.
    """
    if checks.shape[0] < _FEWEST_JUDGED:
        return ""
    if 3 * (broken.stuck | broken.inverted).sum() > checks.shape[0]:
        sign = "many detectors fire in most of them"
    elif not (sign := _pairs_slip(checks, rates, sample)):
        sizes = checks.getnnz(axis=0)
        start, found = (own[: len(sizes)] @ (sizes > 1) / (own.sum() + 1e-300) for own in (rates * sizes, fitted))
        if found >= _LEAST_LINKED * start:
            return ""
        sign = f"its errors that link detectors give {start:.0%} of its events, but {found:.0%} of theirs"
    return (
        f"the shots do not look like this model's detection events: {sign}. Check their format, their bit order and "
        "the circuit, and turn raw measurements into events with `stim m2d`"
    )


def _pairs_slip(checks: scipy.sparse.csc_matrix, rates: Reals, sample: Sample) -> str:
    """However noisy a device is, its events come mostly in the pairs that its errors link."""
    shared = scipy.sparse.triu(checks @ scipy.sparse.diags(rates) @ checks.T, 0, "coo")
    own = shared.diagonal()
    is_judged = (own > 0) & (own < _MOST_JUDGED_RATE)
    chosen = is_judged[shared.row] & is_judged[shared.col] & (shared.row != shared.col)
    if not chosen.any():
        return ""
    singles = joint_rates(np.flatnonzero(is_judged)[:, None].tolist(), sample)[0]
    if (events := singles.sum()) * sample.count < _FEWEST_EVENTS:
        return ""
    if sample.count >= _FEWEST_EVENTS and 5 * np.count_nonzero(singles > _RANDOM_RATE) > len(own):
        return "many detectors fire at random"
    pairs = np.column_stack([shared.row, shared.col])[chosen][:: chosen.sum() // _MOST_PAIRS + 1]

    def paired(rows: NDArray[np.int64]) -> tuple[float, float]:
        """Bounds on the pairs an event, were all the linked pairs like these."""
        if not len(rows):
            return 0, 0
        joint, variance = joint_rates(rows.tolist(), sample)
        scale, is_seen = 2 * chosen.sum() / len(rows) / events, np.isfinite(variance)
        found, error = joint[is_seen].sum(), _EVIDENCE * np.sqrt(variance[is_seen].sum())
        return scale * (found - error), scale * (found + error)

    most, least = paired(pairs)[1], _LEAST_LINKED * min(1, 2 * shared.data[chosen].sum() / own[is_judged].sum())
    if most < least:
        return "the detectors that its errors link seldom fire together"
    if paired(pairs[(pairs | 7).max(axis=1) < len(own)] ^ 7)[0] > most:
        return "they would fit it better with the bits of each byte reversed"
    others = np.sort(np.random.default_rng(0).choice(np.flatnonzero(is_judged), (_MOST_PAIRS // 10, 2)))
    others = np.unique(others[shared.tocsr()[*others.T].A1 == 0], axis=0)
    if len(others) < _FEWEST_OTHERS or events < _MUCH_NOISIER * own[is_judged].sum():  # leakage correlates them too
        return ""
    joint, variance = joint_rates(others.tolist(), sample)
    typical = np.quantile(np.abs(joint) - 2 * np.sqrt(variance), 0.7, method="lower") * 2 * chosen.sum() / events
    is_mixed = bool(typical > _MOST_UNLINKED * most)
    return "detectors that no error links are correlated, as in a mixture of different records" * is_mixed
