"""Check matrices and Pauli strings from files."""

import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from bpdecode.codes._binary import binary_matrix, check_shape
from bpdecode.codes._code import anticommutation
from bpdecode.codes._matrix_text import looks_like_alist, parse_alist, parse_matrix_market, parse_rows
from bpdecode.files import plain_name, read_blocks, read_text

_MAX_UNPACKED_BYTES = 2**31
_NUMPY_SUFFIXES = (".npz", ".npy")


def read_matrix(
    path: str | os.PathLike[str], *, key: str | None = None, rows_first: bool | None = None
) -> sp.csr_matrix:
    """Reads a binary matrix from alist, Matrix Market, npz, npy, or rows of 0 and 1 in plain text or CSV.

    Args:
        path: The file, gzipped or not. An `.npz` may come from `scipy.sparse.save_npz` or `numpy.savez`.
        key: Which array to take from an `.npz` that holds several.
        rows_first: Whether an alist file starts with its number of rows, as the ldpc package writes it. The standard
            starts with the columns. By default the smaller number counts the rows, with a warning where the file
            leaves the order in doubt.

    Returns:
        uint8 CSR matrix of shape [checks, bits]. A complex Matrix Market file holds a stabilizer code as X + iZ, and
        gives [checks, 2n]: the X parts, then the Z parts.

    Raises:
        ValueError: The file is malformed or holds other values. The message names the file, the line and the cause.

    Examples:
        >>> from bpdecode import codes
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "checks.csv")
        ...     _ = path.write_text("1,1,0\\n0,1,1\\n")
        ...     codes.read_matrix(path).toarray().tolist()
        [[1, 1, 0], [0, 1, 1]]
    """
    return load_matrix(os.fspath(path), key=key, rows_first=rows_first)[0]


def load_matrix(name: str, *, key: str | None = None, rows_first: bool | None = None) -> tuple[sp.csr_matrix, bool]:
    """`read_matrix`, and whether the file says that its rows are Pauli operators."""
    if _suffix(name) in _NUMPY_SUFFIXES:
        return _checked(_read_numpy(name, key), name, 1), False
    if key is not None:
        raise ValueError(f"{name} holds one matrix: only an .npz file has a part called {key!r}")
    return _parse_matrix(read_text(name, strict=False), name, rows_first)


def read_stabilizers(name: str, *, interleaved: bool | None) -> dict[str, str] | sp.csr_matrix:
    """Pauli strings, one a line, each under the place where it stands; or from Matrix Market, bits [X | Z].

    Where the columns are neither complex nor known to be `interleaved`, their order is the one that commutes.
    """
    text = read_text(name, strict=False)
    if not _is_matrix_market(text, name):
        return _pauli_strings(text, name)
    matrix, is_paulis = _parse_matrix(text, name, None)
    if is_paulis or matrix.shape[1] % 2 or interleaved is False:
        return matrix
    separated = sp.hstack([matrix[:, ::2], matrix[:, 1::2]], format="csr")
    if interleaved or not (matrix != separated).nnz:
        return separated
    commuting = [checks for checks in (matrix, separated) if not anticommutation(checks, checks).nnz]
    if len(commuting) != 1:
        raise ValueError(
            f"{name}: its checks commute {'both' if commuting else 'neither'} with the columns as x1 z1 x2 z2 ... "
            f"{'and' if commuting else 'nor'} as x1 x2 ... z1 z2 ...; write FILE@interleaved or FILE@halves to choose"
        )
    return commuting[0]


def _suffix(name: str) -> str:
    return Path(plain_name(name)).suffix.lower()


def _is_matrix_market(text: str, name: str) -> bool:
    return _suffix(name) in (".mtx", ".mm") or text.lstrip().lower().startswith("%%matrixmarket")


def _parse_matrix(text: str, name: str, rows_first: bool | None) -> tuple[sp.csr_matrix, bool]:
    is_paulis = False
    if _is_matrix_market(text, name):
        matrix, is_paulis = parse_matrix_market(text, name)
    elif _suffix(name) == ".alist" or looks_like_alist(text):
        matrix = parse_alist(text, name, rows_first)
    else:
        matrix = parse_rows(text, name)
    return _checked(matrix, name, 1 + is_paulis), is_paulis


def _checked(matrix: Any, name: str, columns_per_qubit: int) -> sp.csr_matrix:
    try:
        return binary_matrix(matrix, name, columns_per_qubit=columns_per_qubit)
    except TypeError:
        raise ValueError(f"{name} holds values of the type {matrix.dtype}, not 0 and 1") from None


def _pauli_strings(text: str, name: str) -> dict[str, str]:
    paulis = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if pauli := re.sub(r"[,;\"']", " ", line.partition("#")[0]).strip():
            paulis[f"{name}, line {number}"] = pauli
    if not paulis:
        raise ValueError(f"{name} holds no Pauli string")
    return paulis


def _read_numpy(name: str, key: str | None) -> Any:
    data = io.BytesIO(b"".join(read_blocks(name)))
    try:
        if not zipfile.is_zipfile(data):
            data.seek(0)
            return np.lib.format.read_array(data, allow_pickle=False)
        if sum(member.file_size for member in zipfile.ZipFile(data).infolist()) > _MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than {_MAX_UNPACKED_BYTES // 2**30} GiB")
        data.seek(0)
        with np.load(data, allow_pickle=False) as archive:
            if key is None and {"format", "shape", "data"} <= set(archive.files):
                rows, columns = map(int, archive["shape"])
                check_shape(rows, columns, "it")
                data.seek(0)
                matrix = sp.load_npz(data)
                if hasattr(matrix, "check_format"):
                    matrix.check_format(full_check=True)
                return matrix
            chosen = [part for part in archive.files if key is None or part.lower() == key.lower()]
            if len(chosen) != 1:
                wanted = "so one must be named" if key is None else f"but no {key!r}"
                raise ValueError(f"it holds the arrays {archive.files}, {wanted}")
            return np.asarray(archive[chosen[0]])
    except Exception as error:  # a damaged archive surfaces as any of a dozen types, from zipfile, zlib or NumPy
        raise ValueError(f"{name} cannot be read as a NumPy or SciPy matrix: {error}") from None
