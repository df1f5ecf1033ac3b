"""Writes predicted observables in stim's shot formats, batch by batch."""

from typing import BinaryIO

import numpy as np

from bpdecode.files._shots_in import Bits

_PTB64_SHOTS = 64


class PredictionWriter:
    """Appends batches of predictions to a stream. stim's own writer takes only whole files by name."""

    def __init__(self, stream: BinaryIO, shot_format: str, observables: int) -> None:
        self._stream = stream
        self._encode = _ENCODERS[shot_format]
        self._group = _PTB64_SHOTS if shot_format == "ptb64" else 1
        self._pending: Bits = np.zeros((0, observables), np.uint8)

    def write(self, predictions: Bits) -> None:
        """Writes uint8[shots, observables] and flushes, so that a waiting reader gets its answer."""
        rows = np.concatenate([self._pending, predictions])
        whole = len(rows) - len(rows) % self._group
        self._pending = rows[whole:]
        self._stream.write(self._encode(rows[:whole]))
        self._stream.flush()

    def finish(self) -> None:
        """Raises ValueError if the format could not hold the last shots."""
        if len(self._pending):
            raise ValueError(f"ptb64 holds shots in groups of 64, but {len(self._pending)} were left over")


def _encode_01(rows: Bits) -> bytes:
    return np.pad(rows + ord("0"), ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes()


def _encode_b8(rows: Bits) -> bytes:
    return np.packbits(rows, axis=1, bitorder="little").tobytes()


def _encode_r8(rows: Bits) -> bytes:
    closed = np.pad(rows, ((0, 0), (0, 1)), constant_values=1)
    long_runs, remainders = np.divmod(np.diff(np.flatnonzero(closed), prepend=-1) - 1, 255)
    encoded = np.full(long_runs.sum() + len(remainders), 255, np.uint8)
    encoded[np.cumsum(long_runs + 1) - 1] = remainders
    return encoded.tobytes()


def _encode_ptb64(rows: Bits) -> bytes:
    groups = rows.reshape(len(rows) // _PTB64_SHOTS, _PTB64_SHOTS, rows.shape[1])
    return np.packbits(groups.transpose(0, 2, 1), axis=2, bitorder="little").tobytes()


def _encode_hits(rows: Bits) -> bytes:
    return "".join(",".join(map(str, row.nonzero()[0])) + "\n" for row in rows).encode()


def _encode_dets(rows: Bits) -> bytes:
    return "".join("shot" + "".join(f" L{index}" for index in row.nonzero()[0]) + "\n" for row in rows).encode()


_ENCODERS = {
    "01": _encode_01,
    "b8": _encode_b8,
    "r8": _encode_r8,
    "ptb64": _encode_ptb64,
    "hits": _encode_hits,
    "dets": _encode_dets,
}
