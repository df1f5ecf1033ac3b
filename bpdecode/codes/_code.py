"""A stabilizer code: its checks, and the logical operators that follow from them."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from bpdecode._basics import whole_number
from bpdecode._dem import modulo_two
from bpdecode.codes._binary import binary_matrix, independent_of, nullspace


class Code:
    """A stabilizer code. The functions of `bpdecode.codes` make the usual ones.

    A Pauli operator on n qubits is a row of 2n bits: its X part, then its Z part.

    Args:
        checks: Bits of shape [checks, 2n], dense or `scipy.sparse`. They must commute and may be dependent.
        name: What results call this code.
        family: The name shared by codes that belong on one threshold plot. Defaults to `name`.
        distance: The distance, if known. It is taken on trust, as a label and as the default number of rounds.

    Attributes:
        checks: uint8 CSR matrix of shape [checks, 2n].
        n: The number of qubits.
        name: As given.
        family: As given.
        distance: As given, or None.

    Raises:
        ValueError: Two checks do not commute. The message names them.

    Examples:
        >>> from bpdecode import codes
        >>> code = codes.Code([[1, 1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1, 1, 1]], distance=2)
        >>> code.n, code.k, code.is_css
        (4, 2, True)
    """

    def __init__(
        self, checks: Any, *, name: str = "stabilizer", family: str | None = None, distance: int | None = None
    ) -> None:
        self.checks = binary_matrix(checks, "checks", columns_per_qubit=2)
        self.n, odd = divmod(self.checks.shape[1], 2)
        if odd or not self.n:
            raise ValueError(f"checks needs an X and a Z column for each qubit, but has {self.checks.shape[1]} columns")
        if pair := first_entry(anticommutation(self.checks, self.checks)):
            raise ValueError(f"checks {pair[0]} and {pair[1]} do not commute (counting from 0)")
        self.name = name
        self.family = name if family is None else family
        self.distance = None if distance is None else whole_number("distance", distance, least=1)

    def __repr__(self) -> str:
        return f"<Code {self.name} [[{self.n}, {self.k}, {self.distance or '?'}]]>"

    @functools.cached_property
    def logicals(self) -> sp.csr_matrix:
        """uint8 CSR matrix of shape [2k, 2n]: k logical X, then k logical Z. Row i anticommutes only with row k + i."""
        commuting = nullspace(swap_halves(self.checks))
        return _paired(independent_of(self.checks, commuting))

    @property
    def k(self) -> int:
        """The number of logical qubits."""
        return self.logicals.shape[0] // 2

    @property
    def is_css(self) -> bool:
        """Whether every check is made of X alone or of Z alone."""
        return not np.any(self.checks[:, : self.n].getnnz(axis=1) * self.checks[:, self.n :].getnnz(axis=1))

    @property
    def hx(self) -> sp.csr_matrix:
        """The X checks of a CSS code: uint8 CSR matrix of shape [X checks, n]."""
        return self._css_part(self.checks, "X")

    @property
    def hz(self) -> sp.csr_matrix:
        """The Z checks of a CSS code, which see bit flips: uint8 CSR matrix of shape [Z checks, n]."""
        return self._css_part(self.checks, "Z")

    @property
    def lx(self) -> sp.csr_matrix:
        """The logical X operators of a CSS code: uint8 CSR matrix of shape [k, n]."""
        return self._css_part(self.logicals, "X")

    @property
    def lz(self) -> sp.csr_matrix:
        """The logical Z operators of a CSS code: uint8 CSR matrix of shape [k, n]."""
        return self._css_part(self.logicals, "Z")

    def _css_part(self, operators: sp.csr_matrix, basis: str) -> sp.csr_matrix:
        if not self.is_css:
            raise ValueError(f"{self.name} is not a CSS code: some of its checks mix X and Z")
        part = operators[:, : self.n] if basis == "X" else operators[:, self.n :]
        return part[part.getnnz(axis=1) > 0]


def swap_halves(operators: sp.csr_matrix) -> sp.csr_matrix:
    """The operators with X and Z exchanged: entry j says whether bit j of an error flips the operator."""
    n = operators.shape[1] // 2
    return sp.hstack([operators[:, n:], operators[:, :n]], format="csr")


def anticommutation(first: sp.csr_matrix, second: sp.csr_matrix) -> sp.csr_matrix:
    """Entry (i, j) says whether row i of `first` anticommutes with row j of `second`."""
    return modulo_two(swap_halves(first) @ second.T)


def first_entry(matrix: sp.csr_matrix) -> tuple[int, int] | None:
    """The row and column of the first nonzero entry."""
    rows, columns = matrix.nonzero()
    return (int(rows[0]), int(columns[0])) if len(rows) else None


def _paired(operators: sp.csr_matrix) -> sp.csr_matrix:
    """Symplectic Gram-Schmidt. Operators of X alone or Z alone stay so, and the X ones come first."""
    if not operators.shape[0]:
        return operators
    n = operators.shape[1] // 2
    bits = operators[np.argsort(operators[:, n:].getnnz(axis=1) > 0, kind="stable")].toarray().reshape(-1, 2, n)
    rows = np.packbits(np.pad(bits, ((0, 0), (0, 0), (0, -n % 64))), axis=2).view(np.uint64)

    def anticommutes_with(row: int) -> np.ndarray:
        halves, words = np.nonzero(rows[row])
        overlap = np.bitwise_xor.reduce(rows[:, 1 - halves, words] & rows[row, halves, words], axis=1)
        return unpaired & (np.bitwise_count(overlap) % 2 == 1)

    unpaired = np.ones(len(rows), dtype=bool)
    firsts, seconds = [], []
    while unpaired.any():
        first = int(unpaired.argmax())
        against_first = anticommutes_with(first)
        second = int(against_first.argmax())
        unpaired[[first, second]] = False
        against_second = anticommutes_with(second)
        rows[against_first & unpaired] ^= rows[second]
        rows[against_second] ^= rows[first]
        firsts.append(first)
        seconds.append(second)
    return sp.csr_matrix(np.unpackbits(rows[firsts + seconds].view(np.uint8), axis=2, count=n).reshape(-1, 2 * n))
