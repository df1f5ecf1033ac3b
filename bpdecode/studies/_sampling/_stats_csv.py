"""sinter's CSV: reading it as it really comes, and adding to it without ever counting a row twice."""

import collections
import contextlib
import csv
import json
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO, NamedTuple

import sinter

from bpdecode.decoding import gap_histogram
from bpdecode.files import decode_text, excerpt, read_text, replacing
from bpdecode.studies._running import locked
from bpdecode.studies._sampling._versions import warn_of_mixtures

_COLUMNS = [column.strip() for column in sinter.CSV_HEADER.split(",")]
_REQUIRED = _COLUMNS[:-1]


class _Table(NamedTuple):
    rows: list[sinter.TaskStats]
    foreign: str | None  # what the file holds that a rewrite would lose
    appendable: bool


def read_stats(*paths: str | os.PathLike[str]) -> list[sinter.TaskStats]:
    """Reads sinter's CSV files, and adds up the rows of each `strong_id`.

    Unlike sinter's reader, it takes files that a spreadsheet or Windows has saved, and leaves out, with a warning, a
    last row that was cut off in mid-write. It also warns where a total pools several versions of a decoder.

    Raises:
        ValueError: A row is malformed. The message names the file, the line and the cause.
    """
    totals = combined(row for path in paths for row in _parse(read_text(path), os.fspath(path)).rows)
    warn_of_mixtures(totals)
    return totals


def combined(rows: Iterable[sinter.TaskStats]) -> list[sinter.TaskStats]:
    """One row for each `strong_id`."""
    totals: dict[str, sinter.TaskStats] = {}
    for row in rows:
        totals[row.strong_id] = totals[row.strong_id] + row if row.strong_id in totals else row
    return list(totals.values())


@contextlib.contextmanager
def resuming(path: str) -> Iterator[tuple[list[sinter.TaskStats], Callable[[list[sinter.TaskStats]], None]]]:
    """Gives the totals on file and a function that appends rows, and keeps other studies out meanwhile."""
    with locked(path) as file:
        data = file.read()
        text = decode_text(data, path)
        table = _parse(text, path)
        if table.foreign:
            raise ValueError(f"{path} has {table.foreign}, which sinter cannot read or extend: write to another file")
        if table.appendable and data == text.encode():
            yield combined(table.rows), lambda rows: _append(file, _lines(rows))
            return
        mended = f"{sinter.CSV_HEADER}\n".encode() + _lines(table.rows)
        if mended.startswith(data):  # a new file, for one
            _append(file, mended[len(data) :])
        else:
            _rewrite(file, path, mended)
    with resuming(path) as resumed:
        yield resumed


def _rewrite(file: BinaryIO, path: str, content: bytes) -> None:
    """Holds the lock to the end where it can. Windows replaces no file that is open."""
    try:
        with replacing(path) as draft:
            draft.write(content)
    except PermissionError:
        file.close()
        with replacing(path) as draft:
            draft.write(content)


def _append(file: BinaryIO, content: bytes) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


def _lines(rows: list[sinter.TaskStats]) -> bytes:
    return "".join(f"{row.to_csv_line()}\n" for row in rows).encode()


def _parse(text: str, name: str) -> _Table:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;|"')]
    if not lines or (len(lines) == 1 and sinter.CSV_HEADER.startswith(text)):
        return _Table([], None, False)
    start, delimiter, columns = _find_header(lines, name)
    titles = [line for _, line in lines[:start] if not line.startswith("sep=")]
    extra = [column for column in columns if column and column not in _COLUMNS]
    foreign = f"the title {excerpt(titles[0])}" if titles else f"the column {excerpt(extra[0])}" if extra else None
    appendable = text.endswith("\n") and text.startswith(f"{sinter.CSV_HEADER}\n")
    appendable &= len(lines) == text.count("\n")

    rows: list[sinter.TaskStats] = []
    first_rows: dict[str, tuple[int, sinter.TaskStats]] = {}
    for number, line in lines[start + 1 :]:
        try:
            cells = _cells(line, delimiter)
            if _column_names(cells) == columns:  # files joined by `cat`
                appendable = False
                continue
            row = _row(columns, cells)
        except ValueError as error:
            if number <= text.count("\n"):
                raise ValueError(f"{name}, line {number}: {error}") from None
            warnings.warn(f"{name}, line {number}: the last row is cut off, and is not counted", stacklevel=1)
            break
        first_number, first = first_rows.setdefault(row.strong_id, (number, row))
        if (first.decoder, first.json_metadata) != (row.decoder, row.json_metadata):
            raise ValueError(f"{name}, line {number}: line {first_number} has this strong_id, but other labels")
        rows.append(row)
    return _Table(rows, foreign, appendable)


def _find_header(lines: list[tuple[int, str]], name: str) -> tuple[int, str, list[str]]:
    for index, (number, line) in enumerate(lines[:20]):
        for delimiter in ",;\t|":
            columns = _column_names(line.split(delimiter))
            if "shots" in columns and "errors" in columns:
                if missing := [column for column in _REQUIRED if columns.count(column) != 1]:
                    raise ValueError(f"{name}, line {number}: the header needs exactly one column {missing[0]!r}")
                return index, delimiter, columns
    raise ValueError(
        f"{name}, line {lines[0][0]}: expected sinter's header ({', '.join(_COLUMNS)}), not {excerpt(lines[0][1])}"
    )


def _column_names(cells: list[str]) -> list[str]:
    return ["_".join(cell.replace('"', "").lower().split()) for cell in cells]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        reader = csv.reader([line.rstrip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True)
        return [cell.strip() for cell in next(reader)]
    except csv.Error as error:
        raise ValueError(f"the row is not valid CSV: {error}") from None


def _row(columns: list[str], cells: list[str]) -> sinter.TaskStats:
    fields = dict(zip(columns, cells, strict=False))
    if any(cells[len(columns) :]) or any(column not in fields for column in _REQUIRED):
        raise ValueError(f"the row has {len(cells)} fields, but the header has {len(columns)}")
    shots, errors, discards = (_count(fields[column], column) for column in ("shots", "errors", "discards"))
    if errors + discards > shots:
        raise ValueError(f"{errors} errors and {discards} discards cannot come from {shots} shots")
    if not re.fullmatch(r"[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]{1,2})?", fields["seconds"]):
        raise ValueError(f"seconds is {excerpt(fields['seconds'])}, not a number")
    if not fields["strong_id"] or not fields["decoder"]:
        raise ValueError("the decoder or the strong_id is empty")
    metadata = _json(fields["json_metadata"], "json_metadata")
    counts = _json(fields.get("custom_counts") or "{}", "custom_counts")
    if not isinstance(counts, dict) or not all(type(n) is int and abs(n) < 2**62 for n in counts.values()):
        raise ValueError(f"custom_counts is {excerpt(fields['custom_counts'])}, not a table of whole numbers")
    if isinstance(metadata, dict) and metadata.get("gaps") == 1:
        by_gap = gap_histogram(counts)
        if (by_gap[0].sum(), by_gap[1].sum()) != (shots - discards, errors) or (by_gap[1] > by_gap[0]).any():
            raise ValueError("the counts by gap do not add up to the row's shots and errors")
    seconds = float(fields["seconds"].replace(",", "."))
    return sinter.TaskStats(
        fields["strong_id"], fields["decoder"], metadata, shots, errors, discards, seconds, collections.Counter(counts)
    )


def _count(text: str, column: str) -> int:
    # 1.000 and 1,000 are one in some countries and a thousand in others.
    if match := re.fullmatch(r"([0-9]{1,18})(\.0{1,2})?", text):
        return int(match[1])
    raise ValueError(f"{column} is {excerpt(text)}, not a whole number in plain digits")


def _json(text: str, column: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError(f"{column} is {excerpt(text)}, which is not JSON") from None
