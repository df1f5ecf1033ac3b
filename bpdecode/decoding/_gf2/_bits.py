"""Bit sets for kernels, 64 bits a word."""

from bpdecode._native import Indices, Words, inlined, lowest_bit


@inlined
def has(bits: Words, index: int) -> bool:
    return (bits[index >> 6] >> (index & 63)) & 1 != 0


@inlined
def toggle(bits: Words, index: int) -> None:
    bits[index >> 6] ^= 1 << (index & 63)


@inlined
def copy(source: Words, target: Words, first: int, last: int) -> None:
    for index in range(first, last):
        target[index] = source[index]


@inlined
def list_bits(bits: Words, first_word: int, last_word: int, out: Indices) -> int:
    """Writes the places of the set bits, and returns how many there are."""
    count = 0
    for index in range(first_word, last_word):
        word = bits[index]
        while word:
            out[count] = 64 * index + lowest_bit(word)
            word &= word - 1
            count += 1
    return count
