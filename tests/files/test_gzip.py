import gzip
import io

import numpy as np
import pytest
import stim

from bpdecode import codes, files
from bpdecode.files import _text


def read(data, shot_format, name, detectors=24):
    return np.vstack(list(files.read_shots(io.BytesIO(data), shot_format, name=name, detectors=detectors)))


@pytest.mark.parametrize("name", ["shots.gz", "standard input"])
@pytest.mark.parametrize("shot_format", files.SHOT_FORMATS)
def test_shots_are_unzipped(shot_format, name, tmp_path, monkeypatch):
    monkeypatch.setattr("bpdecode.files._gzip.BLOCK_BYTES", 64)
    shots = np.random.default_rng(0).random((128, 24)) < 0.2
    stim.write_shot_data_file(data=shots, path=tmp_path / "shots", format=shot_format, num_detectors=24)
    plain = (tmp_path / "shots").read_bytes()
    joined = gzip.compress(plain[:100]) + gzip.compress(b"") + gzip.compress(plain[100:]) + bytes(7)
    for data in (plain, gzip.compress(plain), joined):
        assert np.array_equal(read(data, shot_format, name), shots)


@pytest.mark.parametrize("shots", [1, 2, 100])
def test_binary_shots_that_start_like_gzip_are_shots(shots):
    data = b"\x1f\x8b\x08" + bytes(3 * shots - 3)
    assert np.packbits(read(data, "b8", "shots.b8"), axis=1, bitorder="little").tobytes() == data


def test_text_and_matrices_are_unzipped(tmp_path):
    (tmp_path / "model.dem.gz").write_bytes(gzip.compress("error(0.1) D0 L0\r\n".encode("utf-16")))
    assert files.read_model(tmp_path / "model.dem.gz") == stim.DetectorErrorModel("error(0.1) D0 L0")
    with gzip.open(tmp_path / "h.npy.GZ", "wb") as file:
        np.save(file, np.array([[1, 1, 0], [0, 1, 1]]))
    assert codes.read_matrix(tmp_path / "h.npy.GZ").toarray().tolist() == [[1, 1, 0], [0, 1, 1]]


def test_damage_and_bombs_are_named(tmp_path, monkeypatch):
    data, path = gzip.compress(b"error(0.1) D0\n" * 1000), tmp_path / "model.dem.gz"
    for broken, message in ((data[:-5], "truncated"), (data[:-8] + bytes(8), "damaged"), (data + b"more", "damaged")):
        path.write_bytes(broken)
        with pytest.raises(ValueError, match=f"model.dem.gz is .*{message}"):
            files.read_model(path)
    path.write_bytes(data)
    monkeypatch.setattr(_text, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(ValueError, match="larger than the limit"):
        files.read_model(path)
