"""Text as editors, spreadsheets and shells save it: any Unicode encoding, any line ending, and gzip."""

import codecs
import os
from collections.abc import Iterable, Iterator
from itertools import chain

from bpdecode.files._gzip import BLOCK_BYTES, unzipped

MAX_TEXT_BYTES = 2**31

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODABLE = "\ufffd"


def read_text(path: str | os.PathLike[str], *, strict: bool = True) -> str:
    """Reads a text file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and compressed or not.

    Args:
        path: The file, or a pipe.
        strict: Whether to refuse bytes that are not valid in the encoding. Otherwise they become U+FFFD,
            which suits formats that are ASCII outside their comments.

    Returns:
        The text, with line feeds for line endings.

    Raises:
        ValueError: The file is not text, or is over 2 GiB.
    """
    return "".join(decode_blocks(read_blocks(path), os.fspath(path), strict=strict))


def read_blocks(path: str | os.PathLike[str]) -> Iterator[bytes]:
    """A file's content, unzipped if need be. Raises ValueError if it is over 2 GiB."""
    name, length = os.fspath(path), 0
    with open(path, "rb") as file:
        _check_length(os.fstat(file.fileno()).st_size, name)
        for block in unzipped(iter(lambda: file.read(BLOCK_BYTES), b""), name)[0]:
            length += len(block)
            _check_length(length, name)  # a pipe has no size to ask for, and an archive's says little
            yield block


def decode_text(data: bytes, name: str, *, strict: bool = True) -> str:
    """`read_text` for bytes in memory, which messages call `name`."""
    return "".join(decode_blocks([data], name, strict=strict))


def decode_blocks(blocks: Iterable[bytes], name: str, *, strict: bool = True) -> Iterator[str]:
    """Decodes a stream as it arrives, block by block, by the rules of `read_text`."""
    lines_before = 0
    after_return = False
    for raw in filter(None, _characters(iter(blocks))):
        # Files joined by `cat` carry a byte-order mark at each joint.
        raw = raw.replace("\ufeff", "")
        # A carriage return ends its line at once, since a pipe's writer may be waiting for our answer.
        text = raw.removeprefix("\n") if after_return else raw
        after_return = raw.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if (position := text.find("\0")) >= 0:
            line = lines_before + text.count("\n", 0, position) + 1
            raise ValueError(f"{name}, line {line}: found a zero byte, so this is binary or compressed data, not text")
        if strict and (position := text.find(_UNDECODABLE)) >= 0:
            line = lines_before + text.count("\n", 0, position) + 1
            raise ValueError(f"{name}, line {line}: the text is not UTF-8, UTF-16 or UTF-32; save it as UTF-8")
        lines_before += text.count("\n")
        yield text


def excerpt(text: str, length: int = 60) -> str:
    """Users' text as a message quotes it: short, and with control characters escaped."""
    return repr(text if len(text) <= length else text[:length] + "...")


def _characters(blocks: Iterator[bytes]) -> Iterator[str]:
    """Holds back no whole character, though the encoding can take four bytes to show."""
    head, given = b"", ""
    while _is_open(head) and (block := next(blocks, b"")):
        head += block
        if not given and 0 < head[0] < 128 and _is_open(head):
            given = chr(head[0])  # the same in UTF-8 and in both little-endian encodings
            yield given
    decoder = codecs.getincrementaldecoder(_encoding(head))(errors="replace")
    for block in chain([head], blocks, [b""]):
        if text := decoder.decode(block, final=not block):
            yield text.removeprefix(given)
            given = ""


def _is_open(head: bytes) -> bool:
    """Whether more bytes could change the encoding."""
    could_be_utf_32 = head[1:2] == b"\0" or head[:2] == codecs.BOM_UTF16_LE
    return len(head) < (4 if could_be_utf_32 else 2)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, the encoding shows by the zero bytes of the first character, which is ASCII in all our formats.
    if len(head) >= 4 and (head[:2] == b"\0\0") != (head[2:4] == b"\0\0"):
        return "utf-32-be" if head[:2] == b"\0\0" else "utf-32-le"
    if len(head) >= 2 and head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8"


def _check_length(length: int, name: str) -> None:
    if length > MAX_TEXT_BYTES:
        raise ValueError(f"{name} is larger than the limit of {MAX_TEXT_BYTES // 2**30} GiB for a text file")
