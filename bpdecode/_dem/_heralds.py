"""Heralds: detectors that say where noise struck. They become a few changed priors a shot, on a model without them.

In stim's convention each of a herald's errors flips it. In deltakit-stim's, an error that lists a herald is conditional
on it, and does not flip it.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem._columns import column_hashes, linked_detectors, random_words
from bpdecode._dem._errors import ErrorModel
from bpdecode._dem._heralds_channels import MOST_GENERATORS, Reading, elements_of, read_channel
from bpdecode._dem._heralds_marks import HeraldMarks
from bpdecode._dem._heralds_shots import Table, list_changes, remove_heralds
from bpdecode._native import compile_notice

Bits = NDArray[np.uint8]
Reals = NDArray[np.float64]

_MOST_ERRORS = 2 << MOST_GENERATORS  # of a herald of stim's; a decomposed model can list an outcome twice
_CORNERS, _LEAST_SHARE = 4, 1 / 8
_NO_MARKS = HeraldMarks()


@dataclasses.dataclass(frozen=True, eq=False)
class Heralds:
    """A model's heralds, and the model that is left.

    Attributes:
        detectors: The heralds' indices, ascending.
        lists: CSR `[heralds, errors]`: the errors of each.
        is_conditional: For each herald.
        kept: The input's detectors that `model` has. A herald is one of them if no independent errors give its channel.
        model: The input's errors in their order, with the priors of a shot in which no herald fired.
        fired: Each error's prior once its herald has fired.
        elements: Each error's element in the group of its herald, if that is stim's and is not kept. Otherwise -1.
        log_chances: `[heralds, 2]`: what log P(syndrome) gains over `model`'s, if a herald is quiet and if it fired.
    """

    detectors: NDArray[np.int64]
    lists: scipy.sparse.csr_matrix
    is_conditional: NDArray[np.bool_]
    kept: NDArray[np.int64]
    model: ErrorModel
    fired: Reals
    elements: NDArray[np.int8]
    log_chances: Reals

    def split(self, shots: Bits) -> tuple[Bits, scipy.sparse.csr_array]:
        """Bit-packed shots as those of `model`, and `[shots, errors]`: the priors that their heralds change."""
        table, width, shots = self._table, len(self.fired), np.require(shots, np.uint8, ["C", "W"])
        smaller = np.zeros((len(shots), (len(self.kept) + 7) // 8), np.uint8)
        with compile_notice():
            most = remove_heralds(table, shots, smaller)
            if most >= 2**31:
                raise ValueError(f"the heralds of {len(shots):,} shots change too many priors: pass fewer at a time")
            ends, errors, priors = np.zeros(len(shots) + 1, np.int32), np.empty(most, np.int32), np.empty(most)
            list_changes(table, shots, np.zeros((width + 63) // 64, np.int64), ends, errors, priors)
        updates = scipy.sparse.csr_array((priors[: ends[-1]], errors[: ends[-1]], ends), (len(shots), width))
        updates.has_canonical_format = True
        return smaller, updates

    def which_fired(self, shots: Bits) -> Bits:
        """Bits `[shots, heralds]` of bit-packed shots."""
        return (shots[:, self.detectors >> 3] >> (self.detectors & 7) & 1).astype(np.uint8)

    def input_errors(self, errors: Bits, shots: Bits) -> Bits:
        """Errors `[n, errors]` that explain `model`'s shots, as the fewest that flip stim's heralds rightly too."""
        entries = self.lists.tocoo()
        chosen = self.elements[entries.col] >= 0
        herald, error = entries.row[chosen], entries.col[chosen]
        if not len(error):
            return errors
        starts = np.flatnonzero(np.diff(herald, prepend=-1))
        element = np.bitwise_xor.reduceat(errors[:, error] * self.elements[error], starts, axis=1)
        error_of = np.zeros((len(self.detectors), 1 << MOST_GENERATORS), np.int64)
        error_of[herald[::-1], self.elements[error[::-1]]] = error[::-1]
        fired = np.broadcast_to(self.which_fired(shots)[:, herald[starts]], element.shape)
        errors = errors.copy()
        errors[:, error] = 0
        rows, places = np.nonzero(element)
        errors[rows, error_of[herald[starts[places]], element[rows, places]]] = 1
        rows, places = np.nonzero((element != 0) != fired)
        errors[rows, error_of[herald[starts[places]], 0]] = 1
        return errors

    @functools.cached_property
    def _table(self) -> Table:
        size = max(self.detectors.max(initial=-1), self.kept.max(initial=-1)) + 1
        place = np.full(size, -1, np.int32)
        place[self.kept] = np.arange(len(self.kept))
        entries = self.lists.tocoo()
        detector, error = self.detectors[entries.row], entries.col
        # A conditional error is listed whatever its prior, which the caller's priors may replace.
        matter = (self.fired != self.model.priors)[error] | self.is_conditional[entries.row]
        changes = scipy.sparse.csr_matrix((matter[matter], (detector[matter], error[matter])), (size, len(self.fired)))
        shared = np.column_stack([error, detector])[np.bincount(error)[error] > 1]
        return Table(
            place,
            changes.indptr.astype(np.int32),
            changes.indices.astype(np.int32),
            shared.astype(np.int32).ravel(),
            self.fired,
        )


def find_heralds(
    model: ErrorModel, marks: HeraldMarks = _NO_MARKS, *, recognise: bool = True, however_few: bool = False
) -> Heralds | None:
    """The conditional heralds that are marked, and with `recognise` those of stim's. None if there is neither.

    A few unmarked detectors that look like heralds are left as they are, unless `however_few` is set.
    """
    rows = model.checks.tocsr()
    quiet, fired = model.priors.copy(), model.priors.copy()
    listing = rows[marks.conditional].tocoo()
    quiet[listing.col] = 0
    if marks.missed:
        missed = np.array([marks.missed.get(herald, 0.0) for herald in marks.conditional.tolist()])
        quiet[listing.col] = fired[listing.col] * missed[listing.row]
    found = _stim_heralds(model, rows, marks) if recognise else {}
    if not (marks.exclusive or however_few or _are_many(found, model)):
        found = {}
    detectors = np.union1d(marks.conditional, np.fromiter(found, np.int64))
    if not len(detectors):
        return None

    is_kept = np.ones(rows.shape[0], bool)
    is_kept[marks.conditional] = False
    elements, log_chances = np.full(len(quiet), -1, np.int8), np.zeros((rows.shape[0], 2))
    for herald, (errors, numbers, reading) in found.items():
        quiet[errors], fired[errors], is_kept[herald] = reading.quiet, reading.fired, reading.stays
        log_chances[herald] = reading.log_quiet, reading.log_fired
        if not reading.stays:
            elements[errors] = numbers
    smaller = ErrorModel(rows[is_kept].tocsc(), model.observables, quiet)
    is_conditional, kept = np.isin(detectors, marks.conditional), np.flatnonzero(is_kept)
    return Heralds(detectors, rows[detectors], is_conditional, kept, smaller, fired, elements, log_chances[detectors])


def _are_many(found: dict[int, Any], model: ErrorModel) -> bool:
    """A few ordinary detectors look like heralds. Even a plain erasure, which is rarer, fits a patch's corners."""
    erasures = [herald for herald, (_, _, reading) in found.items() if np.count_nonzero(reading.fired == 0.5) > 1]
    acting = [herald for herald, (_, elements, _) in found.items() if any(elements)]
    counted = acting if len(acting) >= _LEAST_SHARE * model.checks.shape[0] else erasures
    return len(counted) > _CORNERS and np.bincount(linked_detectors(model.checks)[counted]).max() > _CORNERS


def _stim_heralds(
    model: ErrorModel, rows: scipy.sparse.csr_matrix, marks: HeraldMarks
) -> dict[int, tuple[list[int], tuple[int, ...], Reading]]:
    """Detectors whose errors differ by a small group, and flip no other such: their errors, elements and reading.

    The reading is exact, so to take an ordinary detector for a herald could cost only time.
    """
    degrees, weights = np.diff(rows.indptr), np.diff(model.checks.indptr) + np.diff(model.observables.indptr)
    possible = np.zeros(len(degrees), bool)
    possible[model.checks[:, weights == 1].indices] = True
    possible[list(marks.exclusive)] = True
    possible &= (degrees > 0) & (degrees <= _MOST_ERRORS)
    possible[model.checks[:, rows[marks.conditional].indices].indices] = False
    if not possible.any():
        return {}
    words = random_words(rows.shape[0] + model.observables.shape[0], 2)
    hashes = column_hashes(model.checks, words) ^ column_hashes(model.observables, words[rows.shape[0] :])
    found: dict[int, Any] = {}
    for herald in np.flatnonzero(possible).tolist():
        errors = rows.indices[rows.indptr[herald] : rows.indptr[herald + 1]]
        errors = errors[np.argsort(weights[errors], kind="stable")]
        elements = elements_of((hashes[errors] ^ words[herald]).tolist())
        strength = marks.exclusive.get(herald)
        if elements is not None and (strength is not None or len({0, *elements}) == 1 << max(elements).bit_length()):
            reading = read_channel(elements, tuple(model.priors[errors].tolist()), strength)
            if reading is not None:
                found[herald] = errors, elements, reading

    for marked in (False, True):  # a marked herald gives way only to another
        clashing = np.bincount(rows[list(found)].indices, minlength=len(hashes)) > 1
        for herald in model.checks[:, clashing].indices.tolist():
            if (herald in marks.exclusive) == marked:
                found.pop(herald, None)
    return found
