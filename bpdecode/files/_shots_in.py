"""Streams stim's shot formats, in batches of bounded size.

stim's own reader takes only whole files by name, in ASCII, and its messages give no place.
"""

import io
import os
import re
import stat
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from bpdecode.files._gzip import BLOCK_BYTES, unzipped
from bpdecode.files._text import decode_blocks, decode_text, excerpt

SHOT_FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")
Bits = NDArray[np.uint8]

_BATCH_BITS = 2**22
LONG_SHOT = 2**18  # bits; with windows, a longer shot is never held whole
_LONG_RUN = 255  # in r8: this many zeros, with no one after them
_CHARACTERS_PER_BIT = 16  # more than any text format needs


@dataclass(frozen=True)
class _Layout:
    name: str
    detectors: int
    observables: int

    @property
    def width(self) -> int:
        return self.detectors + self.observables

    @property
    def batch_rows(self) -> int:
        return max(1, _BATCH_BITS // max(self.width, 64))

    def __str__(self) -> str:
        return f"{self.width} bits ({self.detectors} detectors and {self.observables} observables)"


def read_shots(
    stream: io.BufferedIOBase,
    shot_format: str,
    *,
    name: str,
    detectors: int,
    observables: int = 0,
    in_pieces: bool = False,
) -> Iterator[Bits]:
    """Yields shots as they arrive, so a file of any length takes the same memory.

    Args:
        stream: A file or pipe, open in binary mode. gzip may have compressed it.
        shot_format: One of `SHOT_FORMATS`.
        name: What messages call the stream.
        detectors: The number of detector bits that start each shot.
        observables: The number of observable bits that follow them.
        in_pieces: Whether a very long shot may come as consecutive ranges of its columns. It does in the formats
            `01`, `b8` and `ptb64`.

    Yields:
        uint8[shots, detectors + observables], with at least one shot.

    Raises:
        ValueError: The data is malformed, truncated or of another width.
    """
    if shot_format not in SHOT_FORMATS:
        raise ValueError(f"the shot format must be one of {', '.join(SHOT_FORMATS)}, not {shot_format!r}")
    layout = _Layout(name, detectors, observables)
    return _read(stream, shot_format, layout, in_pieces and layout.width > LONG_SHOT)


def _read(stream: io.BufferedIOBase, shot_format: str, layout: _Layout, in_pieces: bool) -> Iterator[Bits]:
    size, is_text = _bytes_left(stream), shot_format in ("01", "hits", "dets")
    blocks, is_zipped = unzipped(iter(lambda: stream.read1(BLOCK_BYTES), b""), layout.name, binary=not is_text)
    if in_pieces and shot_format == "01":
        yield from _read_long_01(blocks, layout)
    elif is_text:
        yield from _read_lines(blocks, shot_format, layout)
    elif shot_format == "r8":
        yield from _read_r8(_refusing_text(blocks, shot_format, layout), layout)
    else:
        read = _read_b8 if shot_format == "b8" else _read_ptb64
        yield from read(_refusing_text(blocks, shot_format, layout), None if is_zipped else size, layout, in_pieces)


def _read_lines(blocks: Iterable[bytes], shot_format: str, layout: _Layout) -> Iterator[Bits]:
    parse = {"01": _parse_01, "hits": _parse_hits, "dets": _parse_dets}[shot_format]
    blank_is_a_shot = shot_format == "hits" or (shot_format == "01" and layout.width == 0)
    for first_number, lines in _line_batches(blocks, layout):
        shots = np.zeros((len(lines), layout.width), np.uint8)
        count = 0
        for number, line in enumerate(lines, first_number):
            line = line.strip()
            if line or blank_is_a_shot:
                try:
                    parse(line, shots[count], layout)
                except ValueError as error:
                    raise ValueError(f"{layout.name}, line {number}: {error}") from None
                count += 1
        if count:
            yield shots[:count]


def _line_batches(blocks: Iterable[bytes], layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    """Yields whole lines, with the number of the first."""
    number = 1
    unfinished = ""
    for text in decode_blocks(blocks, layout.name):
        *lines, unfinished = (unfinished + text).split("\n")
        for start in range(0, len(lines), layout.batch_rows):
            yield number + start, lines[start : start + layout.batch_rows]
        number += len(lines)
        if len(unfinished) > BLOCK_BYTES + _CHARACTERS_PER_BIT * layout.width:
            raise ValueError(f"{layout.name}, line {number}: the line is far too long for a shot of {layout}")
    if unfinished:
        yield number, [unfinished]


def _read_long_01(blocks: Iterable[bytes], layout: _Layout) -> Iterator[Bits]:
    """A shot's last piece is held back until its line is known to end there."""
    number, seen, spaced = 1, 0, False
    held: list[Bits] = []
    for text in chain(decode_blocks(blocks, layout.name), "\n"):
        for index, part in enumerate(text.split("\n")):
            place = f"{layout.name}, line {number}"
            if index:
                if 0 < seen != layout.width:
                    raise ValueError(f"{place}: the shot has {seen} bits, but expected {layout}")
                yield from held
                number, seen, spaced, held = number + 1, 0, False, []
                place = f"{layout.name}, line {number}"
            part = part if seen else part.lstrip()
            digits = part.rstrip()
            if stray := digits.strip("01") or " " * bool(digits and spaced):
                raise ValueError(f"{place}: the 01 format holds only 0 and 1, but found {stray[0]!r}")
            seen, spaced = seen + len(digits), spaced or digits != part
            if digits and seen <= layout.width:
                yield from held
                held = [np.frombuffer(digits.encode(), np.uint8)[None] - np.uint8(ord("0"))]


def _parse_01(line: str, shot: Bits, layout: _Layout) -> None:
    if stray := line.strip("01"):
        raise ValueError(f"the 01 format holds only 0 and 1, but found {stray[0]!r} in {excerpt(line)}")
    if len(line) != layout.width:
        raise ValueError(f"the shot has {len(line)} bits, but expected {layout}")
    shot[:] = np.frombuffer(line.encode(), np.uint8) & 1


def _parse_hits(line: str, shot: Bits, layout: _Layout) -> None:
    for word in line.split(",") if line else ():
        index = _index(word.strip())
        if index is None:
            raise ValueError(f"the hits format holds indices separated by commas, but found {excerpt(word)}")
        _fire(shot, index, word, layout)


def _parse_dets(line: str, shot: Bits, layout: _Layout) -> None:
    keyword, *words = line.split()
    if keyword != "shot":
        raise ValueError(f"a line of the dets format starts with 'shot', but found {excerpt(line)}")
    for word in words:
        index = _index(word[1:])
        if index is None or word[0] not in "DL":
            raise ValueError(f"expected a detector such as D3 or an observable such as L0, but found {excerpt(word)}")
        if word[0] == "L":
            _fire(shot[layout.detectors :], index, word, layout)
        else:
            _fire(shot[: layout.detectors], index, word, layout)


def _index(digits: str) -> int | None:
    return int(digits) if digits.isascii() and digits.isdigit() and len(digits) < 20 else None


def _fire(bits: Bits, index: int, word: str, layout: _Layout) -> None:
    if index >= len(bits):
        raise ValueError(f"{word.strip()} is outside a shot of {layout}")
    if bits[index]:  # stim cancels a repeat in one format and ignores it in the other
        raise ValueError(f"{word.strip()} is listed twice")
    bits[index] = 1


def check_not_text(head: bytes, shot_format: str, *, name: str, width: int) -> None:
    """Any bytes are valid binary shots, so a forgotten format flag would give nonsense without a word."""
    try:
        text = decode_text(head[:4096], name)
    except ValueError:
        return
    patterns = {"01": rf"[01]{{{min(width, 8)},}}\n[01\s]*|[01]{{1024,}}", "dets": r"shot[ \n][shotDLM\d\s]*"}
    for looks_like, pattern in patterns.items():
        if width and re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"{name} holds text in the {looks_like} format, but its format is given as {shot_format}")


def _refusing_text(blocks: Iterator[bytes], shot_format: str, layout: _Layout) -> Iterator[bytes]:
    head = next(blocks, b"")
    check_not_text(head, shot_format, name=layout.name, width=layout.width)
    if head:
        yield from chain([head], blocks)


def _bytes_left(stream: io.BufferedIOBase) -> int | None:
    """Known for a regular file, whose truncation is then reported before any shot is decoded."""
    try:
        status = os.fstat(stream.fileno())
    except io.UnsupportedOperation:
        return None
    return status.st_size - stream.tell() if stat.S_ISREG(status.st_mode) else None


def _records(
    blocks: Iterable[bytes], size: int | None, record_bytes: int, unit: str, layout: _Layout, grain: int
) -> Iterator[Bits]:
    """Cuts a stream into uint8[records, record_bytes], or each record into rows whose lengths `grain` divides."""

    def check_whole(total: int) -> None:
        if total and (not record_bytes or total % record_bytes):
            raise ValueError(
                f"{layout.name} is truncated or its shots have another width: it has {total} bytes, "
                f"but {unit} of {layout} takes {record_bytes}"
            )

    total = 0
    pending = b""
    for block in blocks:
        total += len(block)
        if size is not None or not record_bytes:
            check_whole(size or total)
        pending += block
        while grain and len(pending) >= grain:
            length = min(len(pending) // grain * grain, record_bytes - (total - len(pending)) % record_bytes)
            yield np.frombuffer(pending, np.uint8, length)[None]
            pending = pending[length:]
        if whole := len(pending) - len(pending) % record_bytes:
            yield np.frombuffer(pending, np.uint8, whole).reshape(-1, record_bytes)
            pending = pending[whole:]
    check_whole(total)


def _read_b8(blocks: Iterable[bytes], size: int | None, layout: _Layout, in_pieces: bool) -> Iterator[Bits]:
    warned, left = False, layout.width
    for packed in _records(blocks, size, (layout.width + 7) // 8, "a b8 shot", layout, grain=int(in_pieces)):
        shots = np.unpackbits(packed, axis=1, bitorder="little")
        if not warned and shots[:, left:].any():
            warnings.warn(f"{layout.name}: ignoring set bits beyond the expected {layout}", stacklevel=2)
            warned = True
        yield shots[:, :left]
        left = max(0, left - shots.shape[1]) or layout.width


def _read_ptb64(blocks: Iterable[bytes], size: int | None, layout: _Layout, in_pieces: bool) -> Iterator[Bits]:
    for groups in _records(blocks, size, 8 * layout.width, "a ptb64 group of 64 shots", layout, grain=8 * in_pieces):
        bits = np.unpackbits(groups, axis=1, bitorder="little").reshape(len(groups), -1, 64)
        yield bits.transpose(0, 2, 1).reshape(64 * len(groups), -1)


def _read_r8(blocks: Iterable[bytes], layout: _Layout) -> Iterator[Bits]:
    """Laid end to end, each with its closing one, the shots are a single run-length code."""
    stride = layout.width + 1
    shots_before = 0
    pending = b""
    for block in blocks:
        pending += block
        runs = np.frombuffer(pending, np.uint8).astype(np.int64)
        ends = np.cumsum(runs + (runs != _LONG_RUN))
        rows, columns = np.divmod(ends[runs != _LONG_RUN] - 1, stride)
        count = int(ends[-1]) // stride
        closed = np.append(rows[columns == layout.width], -1)
        intact = int(np.argmax(closed != np.arange(len(closed))))
        if intact < count:
            raise ValueError(
                f"{layout.name}, shot {shots_before + intact}: the r8 data runs past the expected {layout}"
            )
        for start in range(0, count, layout.batch_rows):
            shots = np.zeros((min(layout.batch_rows, count - start), stride), np.uint8)
            ones = slice(*np.searchsorted(rows, [start, start + len(shots)]))
            shots[rows[ones] - start, columns[ones]] = 1
            yield shots[:, : layout.width]
        shots_before += count
        pending = pending[int(np.searchsorted(ends, count * stride, side="right")) :]
    if pending:
        raise ValueError(f"{layout.name} is truncated: the r8 data ends inside shot {shots_before}, of {layout}")
