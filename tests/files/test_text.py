import gzip

import pytest
from savings import SAVINGS

from bpdecode import files
from bpdecode.files import _text

TEXT = "first, caf\u00e9\nsecond \U0001f600\n"


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_reads_the_same_even_a_byte_at_a_time(saving, tmp_path):
    data = SAVINGS[saving](TEXT)
    (tmp_path / "file").write_bytes(data)
    text = files.read_text(tmp_path / "file")
    assert text.rstrip() == TEXT.rstrip()
    assert "".join(_text.decode_blocks((bytes([byte]) for byte in data), "pipe")) == text


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("lines", [["", "", "1"], ["0", "", "2,3"]])
def test_each_line_of_a_pipe_arrives_before_the_next_is_asked_for(lines, encoding, ending, mark):
    received = []

    def pipe():
        for count, line in enumerate(lines, start=1):
            yield ((mark if count == 1 else "") + line + ending).encode(encoding)
            assert "".join(received).split("\n") == [*lines[:count], ""]

    for text in _text.decode_blocks(pipe(), "pipe"):
        received.append(text)
    assert "".join(received).split("\n") == [*lines, ""]


@pytest.mark.parametrize("saving", SAVINGS)
def test_text_is_never_taken_for_binary_shots(saving):
    with pytest.raises(ValueError, match="holds text in the 01 format"):
        files.check_not_text(SAVINGS[saving]("01100110\n" * 2), "b8", name="shots", width=8)


def test_files_joined_by_cat_lose_every_mark():
    assert files.decode_text(2 * "a\n".encode("utf-8-sig"), "joined") == "a\na\n"


def test_a_code_page_is_not_guessed():
    data = "one\ntwo\ncaf\u00e9\n".encode("cp1252")
    with pytest.raises(ValueError, match=r"old\.csv, line 3: .*save it as UTF-8"):
        files.decode_text(data, "old.csv")
    assert files.decode_text(data, "old.csv", strict=False) == "one\ntwo\ncaf\ufffd\n"


def test_compressed_data_is_named():
    with pytest.raises(ValueError, match="binary or compressed"):
        files.decode_text(gzip.compress(b"error(0.1) D0\n"), "model.dem.gz")


def test_an_endless_device_is_refused():
    with pytest.raises(ValueError, match="not text"):
        files.read_text("/dev/zero")


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(_text.MAX_TEXT_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 2 GiB"):
        files.read_text(tmp_path / "huge")
