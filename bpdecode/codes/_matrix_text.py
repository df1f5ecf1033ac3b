"""Matrices written as text: rows of bits, alist and Matrix Market."""

import io
import itertools
import re
import warnings

import numpy as np
import scipy.io
import scipy.sparse as sp

from bpdecode.codes._binary import check_shape, from_supports
from bpdecode.files import excerpt

_SEPARATORS = re.compile(r"[\s,;|\[\](){}\"']+")
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
# A spreadsheet's error values start with # too, and skipping their row would lose a check.
_COMMENT = re.compile(r"%|#(?!N/A|DIV/0!|NAME\?|[A-Z]+!)")
_BITS = {"0": 0, "1": 1, "false": 0, "true": 1}

Line = tuple[int, list[str]]


def parse_rows(text: str, name: str) -> np.ndarray:
    """Rows of bits with any separator or none, under any title or header, with or without row labels."""
    lines = _cells(text)
    headings: list[Line] = []
    while lines and (_is_title(lines[0][1]) or _counts_columns(lines[0][1])):
        if _is_labelled_row(lines[0][1]) and _is_labelled_row(lines[-1][1]):
            break
        headings.append(lines.pop(0))
    if not lines:
        raise ValueError(f"{name} holds no row of 0 and 1")
    rest = [_unjoined(cells) for _, cells in lines[1:]]
    if rest and lines[0][1] == [str(len(rest)), str(len(rest[0]))]:  # a line that gives the shape
        lines.pop(0)
    _refuse_empty_cells(text, headings[-1:], lines, name)
    labels = [cells[0] for _, cells in lines]
    width = len(lines[0][1])
    numbered = _counts_columns(labels) or (
        labels in (["0"], ["0", "1"]) and bool(headings) and len(headings[-1][1]) == width - 1
    )
    if width > 1 and (numbered or all(_is_labelled_row(cells) for _, cells in lines)):
        lines = [(number, cells[1:]) for number, cells in lines]

    rows: list[np.ndarray] = []
    for number, cells in lines:
        rows.append(_bits(_unjoined(cells), f"{name}, line {number}"))
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(
                f"{name}, line {number}: the row has {len(rows[-1])} entries, but line {lines[0][0]} has {len(rows[0])}"
            )
        check_shape(len(rows), len(rows[0]), name)
    return np.array(rows)


def parse_alist(text: str, name: str, rows_first: bool | None) -> sp.csr_matrix:
    """MacKay's format: the shape, the largest weights, all weights, then each column's rows and each row's columns."""
    lines = _cells(text)
    while lines and _is_title(lines[0][1]):
        lines.pop(0)
    if len(lines) < 4:
        raise ValueError(f"{name} ends before the four lines that open an alist file")

    def integers(line: Line, count: int | None, what: str) -> list[int]:
        for cell in line[1]:
            if not re.fullmatch(r"[0-9]{1,18}", cell):
                raise ValueError(f"{name}, line {line[0]}: {excerpt(cell)} is not a whole number")
        if count not in (None, len(line[1])):
            raise ValueError(f"{name}, line {line[0]}: expected {count} {what}, but found {len(line[1])}")
        return [int(cell) for cell in line[1]]

    sizes = integers(lines[0], 2, "sizes")
    integers(lines[1], 2, "largest weights")
    weights = [integers(line, size, "weights") for line, size in zip(lines[2:4], sizes, strict=True)]
    # An empty row or column is a line of padding or a blank line, so both are skipped.
    lists = (line for line in lines[4:] if any(integers(line, None, "indices")))
    halves: list[list[Line]] = [[], []]
    entries: list[list[list[int]]] = [[], []]
    for half, bound in enumerate(reversed(sizes)):
        for weight in weights[half]:
            line = next(lists, None) if weight else (lines[2 + half][0], [])
            if line is None:
                raise ValueError(f"{name} ends early: it lists fewer than the {sum(sizes)} columns and rows of line 1")
            indices = sorted(index - 1 for index in integers(line, None, "indices") if index)
            if len(indices) != weight or len(set(indices)) != weight or max(indices, default=0) >= bound:
                raise ValueError(f"{name}, line {line[0]}: expected {weight} different indices from 1 to {bound}")
            halves[half].append(line)
            entries[half].append(indices)
    if extra := next(lists, None):
        raise ValueError(f"{name}, line {extra[0]}: the matrix is complete, but the file goes on")
    matrix = from_supports(entries[1], sizes[0])
    for row in (matrix != from_supports(entries[0], sizes[1]).T).nonzero()[0][:1]:
        raise ValueError(f"{name}, line {halves[1][row][0]}: this list disagrees with the first half of the file")

    if rows_first is None:
        padded = any("0" in cells for _, cells in lines[4:])
        spaced = text.split("\n")[lines[2][0] - 1].endswith(" ")
        regular = all(len(set(half)) == 1 for half in weights)
        rows_first = _guess_rows_first(matrix, name, padded=padded, spaced=spaced, regular=regular)
    return sp.csr_matrix(matrix.T) if rows_first else matrix


def _guess_rows_first(matrix: sp.csr_matrix, name: str, *, padded: bool, spaced: bool, regular: bool) -> bool:
    """Takes the matrix as the standard reads it, and warns unless the file is plainly standard.

    The standard pads short lists with zeros. The ldpc package never does, and ends each list with a space.
    """
    rows, columns = matrix.shape
    if rows == columns:
        rows_first, in_doubt = spaced and not padded, not padded and (matrix != matrix.T).nnz > 0
    else:
        rows_first = rows > columns
        in_doubt = rows_first or (not padded and (spaced or not regular))
    if in_doubt:
        checks, bits = (columns, rows) if rows_first else (rows, columns)
        warnings.warn(
            f"{name} may list its columns first, as the alist standard does, or its rows, as the ldpc package does: "
            f"read {'rows' if rows_first else 'columns'} first, as {checks} checks on {bits} bits. To choose, "
            "pass rows_first= to read_matrix, or in a code's name write FILE@rows_first or FILE@columns_first",
            stacklevel=6,
        )
    return rows_first


def parse_matrix_market(text: str, name: str) -> tuple[sp.coo_matrix | np.ndarray, bool]:
    """Matrix Market, read by SciPy once every line is known to be what SciPy expects.

    QDistRnd's extension names the field in a comment, and stores a stabilizer code as X + iZ. That gives [X | Z],
    and True beside it.
    """
    banner, *body = text.split("\n")
    kind = banner.lower().split()[1:]
    layouts, fields = ("coordinate", "array"), ("integer", "real", "complex", "pattern", "unsigned-integer")
    if len(kind) != 4 or kind[1] not in layouts or kind[2] not in fields or kind[3] not in ("general", "symmetric"):
        raise ValueError(
            f"{name}, line 1: {excerpt(banner)} does not announce a general or symmetric Matrix Market matrix"
        )
    modular = _states_binary_field(text, name)
    sparse, parts = kind[1] == "coordinate", 2 if kind[2] == "complex" else 1
    lines = [(number + 1, cells) for number, cells in _cells("\n".join(body))]
    if not lines or len(lines[0][1]) != 2 + sparse or not all(re.fullmatch("[0-9]{1,18}", c) for c in lines[0][1]):
        place = f"{name}, line {lines[0][0]}" if lines else name
        raise ValueError(f"{place}: expected the numbers of rows and columns{' and entries' if sparse else ''}")
    rows, columns, *stated = map(int, lines[0][1])
    check_shape(rows, columns, name)
    if not rows * columns or (kind[3] == "symmetric" and rows != columns):
        raise ValueError(f"{name}, line {lines[0][0]}: a {kind[3]} matrix cannot have the shape {rows} x {columns}")
    expected = stated[0] if sparse else rows * columns if kind[3] == "general" else rows * (rows + 1) // 2
    if len(lines) - 1 != expected:
        raise ValueError(f"{name}, line {lines[0][0]}: {expected} entries are announced, but {len(lines) - 1} follow")

    bounds = (rows, columns) if sparse else ()
    width = len(bounds) + parts * (kind[2] != "pattern" or not sparse)
    clean = [
        f"%%MatrixMarket matrix {kind[1]} {'integer' if parts == 1 else 'complex'} {kind[3]}",
        " ".join(lines[0][1]),
    ]
    for number, cells in lines[1:]:
        place = f"{name}, line {number}"
        if len(cells) != width:
            raise ValueError(f"{place}: expected {width} numbers, but found {len(cells)}")
        for cell, bound in zip(cells, bounds, strict=False):
            if not re.fullmatch("[0-9]{1,18}", cell) or not 1 <= int(cell) <= bound:
                raise ValueError(f"{place}: the index {excerpt(cell)} is not from 1 to {bound}")
        values = cells[len(bounds) :] or ["1"]
        if modular:
            values = [str(int(cell) % 2) if re.fullmatch("[-+]?[0-9]{1,18}", cell) else cell for cell in values]
        elif parts == 2:  # signs let one file serve every prime field
            values = [cell.removeprefix("-") for cell in values]
        clean.append(" ".join([*cells[: len(bounds)], *map(str, _bits(values, place))]))
    matrix = scipy.io.mmread(io.BytesIO("\n".join([*clean, ""]).encode()))
    if parts == 1:
        return matrix, False
    return sp.hstack([sp.coo_matrix(matrix.real), sp.coo_matrix(matrix.imag)]), True


def _states_binary_field(text: str, name: str) -> bool:
    """Refuses any other field: its entries would be misread even where all are 0 or 1."""
    stated = re.search(r"^[ \t]*%+[ \t]*Field[ \t]*:[ \t]*(GF\([0-9^ ]{1,40}\))", text, re.IGNORECASE | re.MULTILINE)
    if stated and stated[1].upper().replace(" ", "") not in ("GF(2)", "GF(2^1)"):
        line = text.count("\n", 0, stated.start()) + 1
        raise ValueError(f"{name}, line {line}: the matrix is over {stated[1]}, but only GF(2) is supported")
    return bool(stated)


def looks_like_alist(text: str) -> bool:
    """Whether the first line gives two sizes and the third has as many entries as the first size."""
    lines = [cells for _, cells in _cells(text) if not _is_title(cells)]
    return len(lines) > 4 and len(lines[0]) == len(lines[1]) == 2 and lines[0][0] == str(len(lines[2]))


def _cells(text: str) -> list[Line]:
    """Each line that is not empty or a comment, with its number."""
    lines = []
    for number, line in enumerate(text.split("\n"), start=1):
        line = _uncommented(line)
        if re.search(r"[0-9][;\t][0-9]", line):
            line = _DECIMAL_COMMA.sub(".", line)
        if cells := [cell for cell in _SEPARATORS.split(line) if cell]:
            lines.append((number, cells))
    return lines


def _refuse_empty_cells(text: str, header: list[Line], lines: list[Line], name: str) -> None:
    """A sheet that leaves its zeros blank would be read with the ones pushed together."""
    every_line = text.split("\n")
    texts = [_uncommented(every_line[number - 1]) for number, _ in header + lines]
    for separator in ";\t|,":
        rows = [[bool(cell.strip(' "')) for cell in line.split(separator)] for line in texts]
        names = rows.pop(0) if header else []
        if any(sum(filled) != len(cells) for filled, (_, cells) in zip(rows, lines, strict=True)):
            continue
        used = [any(column) for column in itertools.zip_longest(*rows, names if sum(names) > 2 else [])]
        for filled, (number, _) in zip(rows, lines, strict=True):
            if any(wanted and not there for wanted, there in zip(used, filled, strict=False)):
                raise ValueError(f"{name}, line {number}: a cell is empty; write its 0")


def _uncommented(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0]


def _number(cell: str) -> float | None:
    try:
        return float(_BITS.get(cell.lower(), cell))
    except ValueError:
        return None


def _is_title(cells: list[str]) -> bool:
    """Words, or a rule. A row of bits with a typing slip is no title: skipping it would lose a check."""
    bits = sum(len(cell) if not cell.strip("01") else _number(cell) in (0, 1) for cell in cells)
    slip = len(cells) == 1 and sum(map(cells[0].count, "01")) > len(cells[0]) / 2
    return 2 * bits < len(cells) and not slip and any(_number(cell) is None for cell in cells)


def _is_labelled_row(cells: list[str]) -> bool:
    named = cells[0][0].isalpha() and _number(cells[0]) is None
    return named and len(cells) > 2 and any(_number(cell) in (0, 1) for cell in cells[1:3]) and not _is_title(cells)


def _counts_columns(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, ..., and so cannot be bits."""
    counts = [str(i) for i in range(len(cells) + 1)]
    return "2" in cells and cells in (counts[1:], counts[:-1])


def _unjoined(cells: list[str]) -> list[str]:
    """Splits a row written as one word, such as 0110."""
    return list(cells[0]) if len(cells) == 1 and cells[0].isdigit() else cells


def _bits(cells: list[str], place: str) -> np.ndarray:
    values = {cell: _number(cell) for cell in dict.fromkeys(cells)}
    for cell, value in values.items():
        if value not in (0, 1) or (cell.isdigit() and len(cell) > 1):
            raise ValueError(f"{place}: entry {cells.index(cell) + 1} is {excerpt(cell)}, not 0 or 1")
    return np.array([values[cell] for cell in cells], dtype=np.uint8)
