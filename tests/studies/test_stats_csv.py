"""sinter's CSV as spreadsheets and shells save it."""

import collections
import csv
import io
import os
import warnings

import numpy as np
import psutil
import pytest
import sinter
from savings import SAVINGS, mutated
from study_decoders import decoders

from bpdecode import studies

ROWS = [
    sinter.TaskStats("ab12", "ours:a=1,b=2", {"d": 3, "p": 0.1}, 1000, 20, 1, 1.5, collections.Counter(x=2)),
    sinter.TaskStats("cd34", "pymatching", {"d": 5, "p": 0.1, "code": "é"}, 500, 7, 0, 0.25),
]
TEXT = "\n".join([sinter.CSV_HEADER, *(row.to_csv_line() for row in ROWS), ""])


def resaved(change=lambda cells: cells, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(change([c.strip() for c in cells]) for cells in csv.reader(io.StringIO(TEXT)))
    return text.getvalue()


LAYOUTS = {
    "semicolons": resaved(delimiter=";").replace(";1.50;", ";1,5;"),
    "tabs": resaved(delimiter="\t"),
    "all quoted": resaved(quoting=csv.QUOTE_ALL),
    "columns reversed": resaved(lambda cells: cells[::-1]),
    "empty rows": TEXT.replace("\n", "\n,,,,,,,\n"),
    "separator line": "sep=,\n" + TEXT,
    "joined by cat": "".join(f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n" for row in ROWS),
}
FILES = {name: save(TEXT) for name, save in SAVINGS.items()} | {name: text.encode() for name, text in LAYOUTS.items()}


def add_a_row(path):
    experiments = studies.sweep("repetition", "bit_flip", distances=[3], rates=[0.1])
    return studies.collect(experiments, decoders=["guess"], custom_decoders=decoders(), max_shots=5, out=path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stats.csv"


@pytest.mark.parametrize("name", FILES)
def test_any_saving_is_read_and_extended_for_sinter(path, name):
    path.write_bytes(FILES[name])
    assert studies.read_stats(path) == ROWS
    add_a_row(path)
    *earlier, added = sinter.read_stats_from_csv_files(path)
    assert (earlier, added.shots) == (ROWS, 5)


@pytest.mark.parametrize("earlier", [None, b"", FILES["tabs"], TEXT.encode()[:-1]])
def test_a_study_starts_and_mends_where_no_open_file_can_be_replaced(path, monkeypatch, earlier):
    def replace_as_windows_does(source, target, replace=os.replace):
        if {os.fspath(source), os.fspath(target)} & {file.path for file in psutil.Process().open_files()}:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_as_windows_does)
    if earlier is not None:
        path.write_bytes(earlier)
    add_a_row(path)
    assert [row.shots for row in sinter.read_stats_from_csv_files(path)] == ([1000, 500, 5] if earlier else [5])


@pytest.mark.parametrize("text", ["Results of May\n" + TEXT, resaved(lambda cells: [*cells, "note"])])
def test_a_title_or_a_column_of_notes_is_read_and_never_destroyed(path, text):
    path.write_bytes(text.encode())
    assert studies.read_stats(path) == ROWS
    with pytest.raises(ValueError, match="write to another file"):
        add_a_row(path)
    assert path.read_bytes() == text.encode()


def test_a_cut_last_row_is_left_out_with_a_warning(path):
    path.write_text(TEXT[:-10])
    with pytest.warns(UserWarning, match="line 3: the last row is cut off"):
        assert studies.read_stats(path) == ROWS[:1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my,own\n1,2\n", "line 1: expected sinter's header"),
        (TEXT.replace("strong_id", "id"), "line 1: the header needs exactly one column 'strong_id'"),
        (TEXT.replace("1000", "1.000"), "line 2: shots is '1.000'"),
        (TEXT.replace("1000", "10"), "line 2: 20 errors and 1 discards cannot come from 10 shots"),
        (TEXT.replace("cd34", "ab12"), "line 3: line 2 has this strong_id"),
        (TEXT.replace('""d"":5', "d:5"), "line 3: json_metadata"),
        (TEXT.replace("pymatching,", ""), "line 3"),
    ],
)
def test_a_malformed_file_is_named_and_left_as_it_is(path, text, message):
    path.write_text(text)
    for use in (studies.read_stats, add_a_row):
        with pytest.raises(ValueError, match=f"stats.csv, {message}"):
            use(path)
    assert path.read_text() == text


def test_fuzzed_files_give_sound_rows_or_a_message_that_names_them(path):
    rng, read = np.random.default_rng(0), 0
    for _ in range(1000):
        path.write_bytes(mutated(TEXT.encode(), rng, b'019 ,;\n-.e"{}:'))
        try:
            with warnings.catch_warnings(action="ignore"):
                stats = studies.read_stats(path)
        except ValueError as error:
            assert "stats.csv" in str(error)
        else:
            read += len(stats)
            assert all(0 <= row.errors + row.discards <= row.shots for row in stats)
    assert read > 100
