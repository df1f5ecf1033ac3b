import io
import warnings

import numpy as np
import pytest
import stim
from savings import SAVINGS, mutated

from bpdecode import files


class Trickle(io.BytesIO):
    """A pipe that delivers a few bytes at a time."""

    def read1(self, size=-1):
        return super().read1(min(size, 7))


def read(data, shot_format, detectors, observables=0, stream=io.BytesIO):
    batches = files.read_shots(stream(data), shot_format, name="shots", detectors=detectors, observables=observables)
    return np.concatenate([np.zeros((0, detectors + observables), np.uint8), *batches])


def random_shots(width, count=128):
    rng = np.random.default_rng(width)
    return rng.random((count, width)) < rng.choice([0, 0.002, 0.3, 1], size=(count, 1))


def written_by_stim(folder, shots, shot_format, observables):
    path = folder / "shots"
    detectors = shots.shape[1] - observables
    stim.write_shot_data_file(
        data=shots, path=path, format=shot_format, num_detectors=detectors, num_observables=observables
    )
    return path.read_bytes()


@pytest.mark.parametrize("width", [1, 8, 13, 254, 255, 256, 510, 700])
@pytest.mark.parametrize("shot_format", files.SHOT_FORMATS)
def test_reading_and_writing_agree_with_stim(shot_format, width, tmp_path):
    shots = random_shots(width)
    observables = width // 3
    data = written_by_stim(tmp_path, shots, shot_format, observables)
    for stream in (io.BytesIO, Trickle) if width < 256 else (io.BytesIO,):
        np.testing.assert_array_equal(read(data, shot_format, width - observables, observables, stream), shots)

    written = io.BytesIO()
    writer = files.PredictionWriter(written, shot_format, width)
    for batch in np.split(shots.astype(np.uint8), [0, 1, 70]):
        writer.write(batch)
    writer.finish()
    assert written.getvalue() == written_by_stim(tmp_path, shots, shot_format, width)


@pytest.mark.parametrize("shot_format", ["01", "r8", "hits", "dets"])
def test_shots_of_no_bits_are_counted(shot_format, tmp_path):
    data = written_by_stim(tmp_path, np.zeros((3, 0), bool), shot_format, 0)
    assert read(data, shot_format, 0).shape == (3, 0)


@pytest.mark.parametrize("shot_format", files.SHOT_FORMATS)
def test_an_empty_file_holds_no_shots(shot_format):
    assert read(b"", shot_format, 5).shape == (0, 5)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(("shot_format", "text"), [("01", "101\n000\n010\n"), ("dets", "shot D0 L0\nshot\nshot D1\n")])
def test_every_saving_reads_the_same(shot_format, text, saving):
    assert read(SAVINGS[saving](text), shot_format, 2, 1, Trickle).tolist() == [[1, 0, 1], [0, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize(("shot_format", "shot"), [("hits", b"\n"), ("r8", b"\xff" * 400 + b"\0")])
def test_sparse_wide_shots_come_in_small_batches(shot_format, shot):
    batches = files.read_shots(io.BytesIO(shot * 500), shot_format, name="shots", detectors=255 * 400)
    sizes = [batch.size for batch in batches]
    assert sum(sizes) == 500 * 255 * 400
    assert max(sizes) <= 2**22


@pytest.mark.parametrize(
    ("shot_format", "data", "message"),
    [
        ("01", b"0000000000\n000\n", r"line 2: the shot has 3 bits, but expected 10 bits \(10 detectors and 0 obs"),
        ("01", b"0000020000\n", r"line 1: .*only 0 and 1, but found '2'"),
        ("01", b"0" * 10**6, r"line 1: the line is far too long"),
        ("01", b"\x03\x01\x00\x02", r"line 1: .*binary"),
        ("hits", b"1\n\n10\n", r"line 3: 10 is outside"),
        ("hits", b"1,,2\n", r"line 1: .*indices separated by commas"),
        ("hits", b"-1\n", r"line 1: .*found '-1'"),
        ("hits", b"1,1\n", r"line 1: 1 is listed twice"),
        ("dets", b"shot D1\nD2\n", r"line 2: .*starts with 'shot'"),
        ("dets", b"shot M1\n", r"line 1: .*found 'M1'"),
        ("dets", b"shot D10\n", r"line 1: D10 is outside"),
        ("dets", b"shot L0\n", r"line 1: L0 is outside"),
        ("b8", b"\0" * 5, r"truncated .* 5 bytes, but a b8 shot of 10 bits .* takes 2"),
        ("b8", b"0000000000\n0000000001\n", r"holds text in the 01 format"),
        ("b8", "shot D1\r\n".encode("utf-16"), r"holds text in the dets format"),
        ("ptb64", b"\0" * 81, r"truncated .* 81 bytes, .* takes 80"),
        ("r8", b"\x0a\x03", r"truncated: .* inside shot 1"),
        ("r8", b"\x0a\x0b\x09", r"shot 1: .*runs past"),
        ("r8", b"\xff", r"shot 0: .*runs past"),
    ],
    ids=range(19),
)
def test_bad_shots_are_explained(shot_format, data, message):
    with pytest.raises(ValueError, match=rf"^shots.*{message}"):
        read(data, shot_format, 10)


def test_a_truncated_file_is_refused_before_its_first_shot(tmp_path):
    (tmp_path / "shots").write_bytes(b"\0" * (10**6 + 1))
    with open(tmp_path / "shots", "rb") as file, pytest.raises(ValueError, match="1000001 bytes"):
        next(files.read_shots(file, "b8", name="shots", detectors=16))


def test_b8_padding_is_ignored_with_a_warning():
    with pytest.warns(UserWarning, match="set bits beyond the expected 3 bits"):
        assert read(b"\xfd", "b8", 3).tolist() == [[1, 0, 1]]


def test_ptb64_output_needs_whole_groups():
    writer = files.PredictionWriter(io.BytesIO(), "ptb64", 1)
    writer.write(np.zeros((70, 1), np.uint8))
    with pytest.raises(ValueError, match="6 were left over"):
        writer.finish()


@pytest.mark.parametrize("shot_format", files.SHOT_FORMATS)
def test_fuzzed_shots_are_refused_by_name_or_read_as_stim_reads_them(shot_format, tmp_path):
    rng = np.random.default_rng(2)
    original = written_by_stim(tmp_path, random_shots(16, 64 if shot_format == "ptb64" else 6), shot_format, 2)
    compared = 0
    for _ in range(400):
        data = mutated(original, rng, b"0119,\n DL\x00\x01\xff")
        try:
            with warnings.catch_warnings(action="error"):
                ours = read(data, shot_format, 14, 2, Trickle)
        except ValueError as error:
            assert str(error).startswith("shots"), data
            continue
        (tmp_path / "fuzzed").write_bytes(data)
        try:
            theirs = stim.read_shot_data_file(
                path=tmp_path / "fuzzed", format=shot_format, num_detectors=14, num_observables=2
            )
        except (ValueError, RuntimeError):
            assert shot_format in ("01", "hits", "dets"), data  # only text has forms that we take and stim does not
            continue
        np.testing.assert_array_equal(ours, theirs, err_msg=repr(data))
        compared += 1
    assert compared >= 10
