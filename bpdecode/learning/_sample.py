"""A device's shots, as they were given and laid out for counting."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from bpdecode._basics import dense
from bpdecode._dem import ErrorModel, Heralds, checked_updates, packed_shots
from bpdecode._native import Words
from bpdecode.learning._likelihood import Contexts, Counts, count_patterns

Bits = NDArray[np.uint8]

_CHUNK = 4096  # shots that are unpacked at a time
_MOST_SHOTS = 2**31 - 1


@dataclasses.dataclass(frozen=True)
class Recording:
    """Bit-packed, with a row a shot."""

    events: Bits
    labels: Bits | None
    updates: scipy.sparse.csr_array | None

    @classmethod
    def checked(
        cls, errors: ErrorModel, shots: ArrayLike, observables: ArrayLike | None, updates: Any, bit_packed: bool
    ) -> "Recording":
        events, width = packed_shots(shots, errors.checks.shape[0], bit_packed=bit_packed), errors.observables.shape[0]
        if not 0 < len(events) <= _MOST_SHOTS:
            raise ValueError(f"learning needs from 1 to {_MOST_SHOTS} shots, not {len(events)}")
        updates = None if updates is None else checked_updates(updates, len(errors.priors), len(events))
        if observables is None:
            return cls(events, None, updates)
        labels = np.asarray(dense(observables))
        labels = labels[:, None] if labels.ndim == 1 and width == 1 else labels
        shapes = [(len(events), width), *([(len(events), (width + 7) // 8)] if bit_packed and width > 1 else [])]
        if labels.shape not in shapes:
            raise ValueError(f"observables must have shape {' or '.join(map(str, shapes))}, not {labels.shape}")
        try:
            return cls(events, packed_shots(labels, width, bit_packed=labels.shape != shapes[0]), updates)
        except ValueError as error:
            raise ValueError(str(error).replace("shots", "observables", 1)) from None

    def __getitem__(self, shots: Words) -> "Recording":
        return Recording(*(None if part is None else part[shots] for part in vars(self).values()))  # type: ignore[arg-type]


@dataclasses.dataclass(frozen=True)
class Sample:
    """`bits[row]` holds a detector's or an observable's bit of each shot, 64 to a word.

    Where a herald or an update has changed an error's prior, the rows that it flips are `hidden` for that shot. The
    other errors do not depend on that, so what is left is a fair sample of them.
    """

    bits: Words
    hidden: Words  # like `bits`, or with no words if nothing is
    count: int

    @classmethod
    def of(cls, recording: Recording, chosen: Words, errors: ErrorModel, heralds: Heralds | None) -> "Sample":
        detectors, width = errors.checks.shape[0], 0 if recording.labels is None else errors.observables.shape[0]
        flips = scipy.sparse.vstack([errors.checks, errors.observables[:width]], "csc", np.float32).T
        size, is_partial = -(-len(chosen) // 64) * 8, heralds is not None or recording.updates is not None
        bits, hidden = (np.zeros((detectors + width, own), np.uint8) for own in (size, size * is_partial))
        for start in range(0, len(chosen), _CHUNK):
            some = recording[chosen[start : start + _CHUNK]]
            table = np.unpackbits(some.events, axis=1, count=detectors, bitorder="little")
            if some.labels is not None:
                table = np.hstack([table, np.unpackbits(some.labels, axis=1, count=width, bitorder="little")])
            changed = scipy.sparse.csr_array((len(table), len(errors.priors)), dtype=np.float32)
            if heralds is not None:
                changed += scipy.sparse.csr_array(table[:, heralds.detectors], dtype=np.float32) @ heralds.lists
            if (updates := some.updates) is not None:
                changed += scipy.sparse.csr_array(
                    (np.ones(updates.nnz), updates.indices, updates.indptr), changed.shape
                )
            for target, own in ((bits, table), (hidden, (changed @ flips > 0).toarray()))[: 1 + is_partial]:
                packed = np.packbits(np.ascontiguousarray(own.T), axis=1, bitorder="little")
                target[:, start // 8 : start // 8 + packed.shape[1]] = packed
        return cls(bits.view(np.int64), hidden.view(np.int64), len(chosen))

    def invert(self, rows: NDArray[np.bool_]) -> None:
        self.bits[rows] ^= np.packbits(np.arange(64 * self.bits.shape[1]) < self.count, bitorder="little").view(
            np.int64
        )

    def tally(self, rows: slice = slice(None), together: int | None = None) -> tuple[Words, Words]:
        """For each row, in how many shots it is seen to be set, and seen at all; or it and the row `together` both."""
        bits, hidden = self.bits[rows], self.hidden[rows]
        if together is not None:
            bits, hidden = bits & self.bits[together], hidden | self.hidden[together]
        return count_bits(bits & ~hidden if hidden.size else bits), self.count - count_bits(hidden)

    def patterns(self, contexts: Contexts) -> Counts:
        """How often each context shows each pattern."""
        return count_patterns(contexts, self.bits, self.hidden, self.count)


def count_bits(rows: Words) -> Words:
    return np.bitwise_count(rows.view(np.uint64)).sum(axis=1, dtype=np.int64)
