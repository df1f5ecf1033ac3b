"""Check matrices and Pauli strings from files."""

import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from bpdecode.files import read_text
from bpdecode.models._binary import binary_matrix, check_shape
from bpdecode.models._matrix_text import looks_like_alist, parse_alist, parse_matrix_market, parse_rows

_MAX_UNPACKED_BYTES = 2**31


def read_matrix(
    path: str | os.PathLike[str], *, key: str | None = None, rows_first: bool | None = None
) -> sp.csr_matrix:
    """Reads a binary matrix from alist, Matrix Market, npz, npy, or rows of 0 and 1 in plain text or CSV.

    Args:
        path: The file. An `.npz` may come from `scipy.sparse.save_npz` or `numpy.savez`.
        key: Which array to take from an `.npz` that holds several.
        rows_first: Whether an alist file starts with its number of rows, as the ldpc package writes it. The standard
            starts with the columns. By default the smaller number counts the rows, with a warning if it comes first.

    Returns:
        uint8 CSR matrix of shape [checks, bits].

    Raises:
        ValueError: The file is malformed or holds other values. The message names the file, the line and the cause.
    """
    name = os.fspath(path)
    suffix = Path(name).suffix.lower()
    if suffix in (".npz", ".npy"):
        matrix = _read_numpy(name, key)
    elif key is not None:
        raise ValueError(f"{name} holds one matrix: only an .npz file has a part called {key!r}")
    else:
        text = read_text(name, strict=False)
        if suffix in (".mtx", ".mm") or text.lstrip().lower().startswith("%%matrixmarket"):
            matrix = parse_matrix_market(text, name)
        elif suffix == ".alist" or looks_like_alist(text):
            matrix = parse_alist(text, name, rows_first)
        else:
            matrix = parse_rows(text, name)
    try:
        return binary_matrix(matrix, name)
    except TypeError:
        raise ValueError(f"{name} holds values of the type {matrix.dtype}, not 0 and 1") from None


def read_paulis(path: str) -> dict[str, str]:
    """The Pauli strings of a text file, one a line, each under the place where it stands."""
    paulis = {}
    for number, line in enumerate(read_text(path, strict=False).split("\n"), start=1):
        if text := re.sub(r"[,;\"']", " ", line.partition("#")[0]).strip():
            paulis[f"{path}, line {number}"] = text
    if not paulis:
        raise ValueError(f"{path} holds no Pauli string")
    return paulis


def _read_numpy(name: str, key: str | None) -> Any:
    data = io.BytesIO(Path(name).read_bytes())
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
