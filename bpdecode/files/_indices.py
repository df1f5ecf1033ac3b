"""Lists of detectors, as a flag, a query or a file gives them."""

import re

import numpy as np
from numpy.typing import NDArray

from bpdecode.files._limits import MAX_DETECTORS, TooLargeError
from bpdecode.files._text import excerpt

_ITEM = re.compile(r"D?([0-9]{1,18})(?:-D?([0-9]{1,18}))?", re.IGNORECASE)


def parse_detectors(text: str, name: str) -> NDArray[np.int64]:
    """Indices and inclusive ranges, such as `0-23, D36 37`, with any brackets and `#` comments. `none` is empty."""
    words = re.findall(r"""[^\s,;"'\[\]]+""", re.sub("#.*", "", text))
    if [word.lower() for word in words] == ["none"]:
        return np.zeros(0, np.int64)
    if not words:
        raise ValueError(f"{name} lists no detector; write `none` if there is none")
    ranges = []
    for word in words:
        if not (item := _ITEM.fullmatch(word)) or int(item[2] or item[1]) < int(item[1]):
            raise ValueError(f"{name}: expected a detector such as 7, or a range such as 0-23, not {excerpt(word)}")
        ranges.append(range(int(item[1]), int(item[2] or item[1]) + 1))
    if sum(map(len, ranges)) > MAX_DETECTORS:
        raise TooLargeError(f"{name} lists more than the limit of {MAX_DETECTORS:,} detectors")
    return np.concatenate([np.arange(one.start, one.stop, dtype=np.int64) for one in ranges])
