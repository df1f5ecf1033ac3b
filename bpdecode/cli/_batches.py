"""Decodes a stream of shots, and scores the predictions."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

import bpdecode
from bpdecode._basics import Pace
from bpdecode.files import Bits


def paced(batches: Iterable[Bits], width: int | None = None) -> Iterator[Bits]:
    """Cuts batches into slices that each keep the caller busy for about half a second.

    One that is narrower than `width` is only some columns of its shots, and is left whole.
    """
    pace = Pace()
    for batch in batches:
        if width is not None and batch.shape[1] < width:
            yield batch
            continue
        while len(batch):
            piece, batch = batch[: pace.shots], batch[pace.shots :]
            with pace.step(len(piece)):
                yield piece


def count_failures(decoder: "bpdecode.Decoder", shots: Bits, updates: Any = None) -> tuple[int, int]:
    """Decodes uint8[shots, detectors + observables], under any `prior_updates`.

    Returns:
        The number of failures, and how many of them are shots that the model cannot produce.
    """
    events, flips = np.hsplit(shots, [decoder.num_detectors])
    possible = np.ones(len(shots), bool)
    try:
        predictions = decoder.decode_batch(events, prior_updates=updates)
    except bpdecode.ImpossibleSyndromeError:
        soft = decoder.decode_soft_batch(events, prior_updates=updates, max_gap=0)
        possible = soft.status == 0
        predictions = soft.predictions[possible]
    impossible = int(np.count_nonzero(~possible))
    return int(np.count_nonzero((predictions != flips[possible]).any(axis=1))) + impossible, impossible
