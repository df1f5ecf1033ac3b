"""Samples a model a few rounds at a time. stim's samplers hold the whole run, for hundreds of shots at once."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import TimedErrors
from bpdecode.streaming._decoder import StreamDecoder

Bits = NDArray[np.uint8]

_ERRORS_A_PIECE = 1 << 17
_EVEN_ODDS = 1e-9  # a bias below this is as good as none


def sample_in_pieces(decoder: StreamDecoder, shots: int, rng: np.random.Generator) -> Iterator[Bits]:
    """Yields consecutive columns of uint8 `[shots, detectors + observables]`."""
    timeline, schedule = decoder._stretches.timeline, decoder._stretches.schedule
    total, reach = timeline.num_detectors, timeline.reach
    step = schedule.window * max(1, _ERRORS_A_PIECE * total // (schedule.window * timeline.num_errors + 1))
    carried, flips = np.zeros((shots, reach), np.uint8), np.zeros((shots, timeline.num_observables), np.uint8)
    known = None
    for start in range(0, max(total, 1), step):
        stop = min(start + step, total)
        if (signature := (stop - start, stop == total, timeline.signature(start, stop))) != known:
            known, errors = signature, timeline.errors(start, stop)
            checks = errors.checks(0, stop - start + reach)
        rows, columns = _happenings(errors, shots, rng)
        events = np.zeros((shots, stop - start + reach), np.uint8)
        events[:, :reach] = carried
        for bits, matrix in ((events, checks), (flips, errors.observables)):
            flipped = matrix[:, columns].tocoo()
            np.bitwise_xor.at(bits, (rows[flipped.col], flipped.row), 1)
        carried = events[:, stop - start :]
        yield events[:, : stop - start] if stop < total else np.hstack([events[:, : stop - start], flips])


def _happenings(
    errors: TimedErrors, shots: int, rng: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Pairs of a shot and an error, which happened if it is listed an odd number of times.

    A Poisson count of mean -log(1 - 2p) / 2 is odd with probability p, and such counts can be drawn all together.
    """
    means = -np.log(np.maximum(np.abs(1 - 2 * errors.priors), _EVEN_ODDS)) / 2
    edges = np.append(0, np.cumsum(means))
    columns = np.searchsorted(edges, edges[-1] * rng.random(rng.poisson(edges[-1] * shots)), side="right") - 1
    likely = np.flatnonzero(errors.priors > 0.5)
    rows = np.append(rng.integers(shots, size=len(columns)), np.repeat(np.arange(shots), len(likely)))
    return rows, np.append(columns, np.tile(likely, shots))
