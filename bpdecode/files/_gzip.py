"""Files that gzip has compressed, which are told by their content, so that pipes work too."""

import os
import zlib
from collections.abc import Iterator
from itertools import chain

BLOCK_BYTES = 2**18
_MAGIC = b"\x1f\x8b\x08"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_SHORTEST_FILE = 20


def plain_name(path: str | os.PathLike[str]) -> str:
    """A file's name without any `.gz`, for what the rest of the name says."""
    name = os.fspath(path)
    return name[:-3] if name.lower().endswith(".gz") else name


def unzipped(blocks: Iterator[bytes], name: str, *, binary: bool = False) -> tuple[Iterator[bytes], bool]:
    """The content in blocks of bounded size, and whether it was compressed. This reads the first block.

    Any bytes can start `binary` data. So unless its name says gzip, its first block must also unpack.
    """
    head, is_named = next(blocks, b""), plain_name(name) != name
    # A binary shot of one byte can look like the start of the mark, and its writer may be waiting for our answer.
    while (is_named or not binary) and 0 < len(head) < len(_MAGIC) and _MAGIC.startswith(head):
        if not (more := next(blocks, b"")):
            break
        head += more
    is_zipped = head.startswith(_MAGIC) and (is_named or not binary or _unpacks(head))
    whole = chain([head] if head else [], blocks)
    return _inflated(whole, name) if is_zipped else whole, is_zipped


def _unpacks(head: bytes) -> bool:
    stream = zlib.decompressobj(_GZIP_WINDOW)
    try:
        return len(head) >= _SHORTEST_FILE and bool(stream.decompress(head, BLOCK_BYTES) or stream.eof)
    except zlib.error:
        return False


def _inflated(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Files joined by `cat` follow one another, and zeros can pad the last."""
    stream = zlib.decompressobj(_GZIP_WINDOW)
    for block in blocks:
        piece = b""
        while block or len(piece) == BLOCK_BYTES:
            if stream.eof:
                if not (block := block.lstrip(b"\0")):
                    break
                stream = zlib.decompressobj(_GZIP_WINDOW)
            try:
                piece = stream.decompress(block, BLOCK_BYTES)
            except zlib.error as error:
                raise ValueError(f"{name} is a damaged gzip file: {str(error).rpartition(': ')[2]}") from None
            block = stream.unused_data if stream.eof else stream.unconsumed_tail
            if piece:
                yield piece
    if not stream.eof:
        raise ValueError(f"{name} is truncated: its gzip data ends early")
