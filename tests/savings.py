"""The ways in which editors, shells and spreadsheets save the same text."""

import codecs

SAVINGS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf16-crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16-big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf16-no-mark": lambda text: text.encode("utf-16-le"),
    "utf32": lambda text: text.encode("utf-32"),
    "utf32-no-mark": lambda text: text.encode("utf-32-le"),
    "utf32-big-endian-no-mark": lambda text: text.encode("utf-32-be"),
    "blank-lines": lambda text: (text + "\n \n\n").encode(),
    "no-last-newline": lambda text: text.rstrip("\n").encode(),
}


def mutated(data, rng, alphabet):
    """`data` after a few random cuts, insertions and repeats, for fuzzing."""
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        start = int(rng.integers(len(data) + 1))
        stop = start + int(rng.integers(4))
        match rng.integers(5):
            case 0:
                del data[start:]
            case 1:
                data[start:stop] = rng.bytes(int(rng.integers(3)))
            case 2:
                data[start:stop] *= 12
            case _:
                data[start:stop] = bytes([alphabet[rng.integers(len(alphabet))]])
    return bytes(data)
