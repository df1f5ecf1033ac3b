"""Reads the body of a push to a stream."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode import files
from bpdecode.service._job import JSON
from bpdecode.service._messages import Events, PushQuery

Updates = list[list[tuple[int, float]]]


class Push(NamedTuple):
    offset: int
    width: int  # detectors
    packed: files.Bits  # [shots, bytes]
    priors: NDArray[np.float64] | None
    updates: Updates | None
    digest: bytes


def read_push(query: PushQuery, body: bytes, media_type: str, shots: int) -> Push:
    width, packed, priors, updates = (_read_json if media_type == JSON else _read_b8)(query, body, shots)
    digest = hashlib.sha256(b"%d %b" % (width, packed.tobytes()))
    digest.update(b"" if priors is None else priors.tobytes())
    digest.update(b"" if updates is None else repr(updates).encode())
    return Push(query.offset, width, packed, priors, updates, digest.digest())


def _read_json(
    query: PushQuery, body: bytes, shots: int
) -> tuple[int, files.Bits, NDArray[np.float64] | None, Updates | None]:
    message = Events.model_validate_json(files.decode_text(body, "the body"))
    _check_rows("events", message.events, shots)
    if message.priors is not None:
        _check_rows("priors", message.priors, shots)
    width = len(message.events[0])
    if query.detectors not in (None, width):
        raise ValueError(f"the query gives detectors={query.detectors}, but each row of events has {width}")
    bits = np.frombuffer(b"".join(map(bytes, message.events)), np.uint8).reshape(shots, width)
    priors = None if message.priors is None else np.array(message.priors, np.float64)
    return width, np.packbits(bits, axis=1, bitorder="little"), priors, message.prior_updates


def _check_rows(name: str, rows: list[list[Any]], shots: int) -> None:
    if len(rows) != shots:
        raise ValueError(f"{name} has {len(rows)} rows, but the stream has {shots} shots")
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(f"{name}[{index}] has {len(row)} values, but {name}[0] has {len(rows[0])}")


def _read_b8(query: PushQuery, body: bytes, shots: int) -> tuple[int, files.Bits, None, None]:
    if query.detectors is None:
        raise ValueError("b8 pads each shot to whole bytes, so give detectors=N, the number that this push holds")
    files.check_not_text(body, "b8", name="the body", width=query.detectors)
    row_bytes = (query.detectors + 7) // 8
    if len(body) != shots * row_bytes:
        raise ValueError(
            f"the body has {len(body)} bytes, but {shots} b8 shots of {query.detectors} detectors take "
            f"{shots * row_bytes}"
        )
    return query.detectors, np.frombuffer(body, np.uint8).reshape(shots, row_bytes), None, None
