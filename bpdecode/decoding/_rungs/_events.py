"""Reads bit-packed shots."""

from bpdecode._native import Bytes, Indices, inlined, lowest_bit, shifted, word_at


@inlined
def list_events(shots: Bytes, row: int, detectors: int, out: Indices) -> int:
    """Writes the fired detectors of a row of bit-packed shots, and returns how many they are."""
    events, count = shifted(shots, row * ((detectors + 7) >> 3)), 0
    for first in range(0, detectors, 64):
        bits = 0
        if first + 64 <= detectors:
            bits = word_at(events, first >> 3)
        else:
            for byte in range((detectors - first + 7) >> 3):
                bits |= events[(first >> 3) + byte] << 8 * byte
            bits &= (1 << (detectors - first)) - 1
        while bits:
            out[count], bits = first + lowest_bit(bits), bits & (bits - 1)
            count += 1
    return count
