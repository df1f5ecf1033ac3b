"""Codes built from the user's own matrices or Pauli strings."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim

from bpdecode._dem import modulo_two
from bpdecode.codes._binary import binary_matrix, check_shape, from_supports
from bpdecode.codes._code import Code, first_entry


class ClassicalCode(Code):
    """A code that keeps bits and no phases, so only its logical Z operators can fail."""


def css(hx: Any, hz: Any, *, name: str = "css", distance: int | None = None) -> Code:
    """The CSS code of two matrices. Its checks are those of `hx`, then those of `hz`.

    Args:
        hx: The X checks: bits of shape [X checks, n], dense or `scipy.sparse`.
        hz: The Z checks: bits of shape [Z checks, n].
        name: What results call this code.
        distance: The distance, if known.

    Raises:
        ValueError: An X check and a Z check do not commute. The message names them.

    Examples:
        >>> from bpdecode import codes
        >>> hamming = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
        >>> codes.css(hamming, hamming, name="steane", distance=3)
        <Code steane [[7, 1, 3]]>
    """
    hx, hz = binary_matrix(hx, "hx"), binary_matrix(hz, "hz")
    if hx.shape[1] != hz.shape[1]:
        raise ValueError(f"hx and hz need one column a qubit, but have {hx.shape[1]} and {hz.shape[1]} columns")
    if pair := first_entry(modulo_two(hx @ hz.T)):
        shared = np.intersect1d(hx[pair[0]].indices, hz[pair[1]].indices).tolist()
        raise ValueError(
            f"X check {pair[0]} and Z check {pair[1]} do not commute: they share the qubits {shared} (counting from 0)"
        )
    return Code(sp.block_diag([hx, hz]), name=name, family="css", distance=distance)


def classical(h: Any, *, name: str = "classical", distance: int | None = None) -> Code:
    """A classical linear code, such as an LDPC code, as Z checks that guard against bit flips.

    Its k logical Z operators read an information set, so a shot fails exactly when the wrong word is decoded.

    Args:
        h: The parity checks: bits of shape [checks, n], dense or `scipy.sparse`.
        name: What results call this code.
        distance: The distance against bit flips, if known.

    Examples:
        >>> from bpdecode import codes
        >>> codes.classical([[1, 1, 0], [0, 1, 1]])
        <Code classical [[3, 1, ?]]>
    """
    h = binary_matrix(h, "h")
    return ClassicalCode(
        sp.hstack([sp.csr_matrix(h.shape, dtype=np.uint8), h]), name=name, family="classical", distance=distance
    )


def hypergraph_product(
    h1: Any, h2: Any = None, *, name: str = "hypergraph_product", distance: int | None = None
) -> Code:
    """The hypergraph product of two classical codes, on n1 n2 + m1 m2 qubits.

    Args:
        h1: Parity checks: bits of shape [m1, n1], dense or `scipy.sparse`.
        h2: Parity checks of shape [m2, n2]. Defaults to `h1`.
        name: What results call this code.
        distance: The distance, if known.

    Examples:
        >>> from bpdecode import codes
        >>> codes.hypergraph_product([[1, 1, 0], [0, 1, 1]], distance=3)
        <Code hypergraph_product [[13, 1, 3]]>
    """
    h1 = binary_matrix(h1, "h1")
    h2 = h1 if h2 is None else binary_matrix(h2, "h2")
    (m1, n1), (m2, n2) = h1.shape, h2.shape
    check_shape(m1 * n2 + n1 * m2, n1 * n2 + m1 * m2, "the hypergraph product")
    hx = sp.hstack([sp.kron(h1, sp.identity(n2), "csr"), sp.kron(sp.identity(m1), h2.T, "csr")])
    hz = sp.hstack([sp.kron(sp.identity(n1), h2, "csr"), sp.kron(h1.T, sp.identity(m2), "csr")])
    return Code(sp.block_diag([hx, hz]), name=name, family="hypergraph_product", distance=distance)


def stabilizer(
    paulis: Iterable[str | stim.PauliString] | np.ndarray | sp.spmatrix,
    *,
    name: str = "stabilizer",
    distance: int | None = None,
) -> Code:
    """The code of any commuting Pauli strings. Signs are ignored: they do not affect decoding.

    Args:
        paulis: One string a check, all dense and of one length ("XZZXI", "XZZX_") or sparse ("X0*Z1*Z2*X3").
            Or bits of shape [checks, 2n], as `Code` takes them and `read_matrix` gives them for a complex file.
        name: What results call this code.
        distance: The distance, if known.

    Raises:
        ValueError: Two checks do not commute. The message names them.

    Examples:
        >>> from bpdecode import codes
        >>> codes.stabilizer(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], distance=3)
        <Code stabilizer [[5, 1, 3]]>
    """
    if isinstance(paulis, str):
        raise TypeError(f"paulis must be a list of strings, one a check, not the single string {paulis!r}")
    if getattr(paulis, "ndim", None) == 2:
        return Code(paulis, name=name, family="stabilizer", distance=distance)
    return code_of_paulis({f"check {i}": str(pauli) for i, pauli in enumerate(paulis)}, name, distance)


def code_of_paulis(paulis: dict[str, str], name: str, distance: int | None) -> Code:
    """`stabilizer`, for strings whose keys say where each came from."""
    if not paulis:
        raise ValueError("a stabilizer code needs at least one Pauli string")
    terms, width = [], None
    for place, text in paulis.items():
        body = re.sub(r"^[+-]|\s", "", text.strip()).upper()
        if re.fullmatch(r"[IXYZ_]+", body):
            if width not in (None, len(body)):
                raise ValueError(f"{place}: {text!r} has {len(body)} qubits, but the checks before it have {width}")
            width = len(body)
            terms.append(list(enumerate(body)))
        elif re.fullmatch(r"[IXYZ][0-9]{1,9}(\*?[IXYZ][0-9]{1,9})*", body):
            terms.append([(int(qubit), letter) for letter, qubit in re.findall(r"([IXYZ])([0-9]+)", body)])
        else:
            raise ValueError(f"{place}: {text!r} is not a Pauli string such as XZZXI or X0*Z1")
    n = 1 + max(qubit for row in terms for qubit, _ in row)
    check_shape(len(terms), n, name)
    x = from_supports([[qubit for qubit, letter in row if letter in "XY"] for row in terms], n)
    z = from_supports([[qubit for qubit, letter in row if letter in "YZ"] for row in terms], n)
    if pair := first_entry(modulo_two(x @ z.T + z @ x.T)):
        first, second = ("{} ({})".format(*list(paulis.items())[i]) for i in pair)
        raise ValueError(f"{first} and {second} do not commute")
    return Code(sp.hstack([x, z]), name=name, family="stabilizer", distance=distance)
