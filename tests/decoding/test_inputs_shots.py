"""Shots in every form that users hold them, and the ways in which they keep a decoder."""

import gc
import os
import pickle
import shutil
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import stim

import bpdecode
from bpdecode import Decoder

# Detector i shows observable 11 - i, and a thirteenth detector shows nothing.
MIRROR = stim.DetectorErrorModel("\n".join(f"error(0.1) D{i} L{11 - i}" for i in range(12)) + "\nerror(0.1) D12")
TINY = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D0")
SHOTS = np.random.default_rng(0).integers(2, size=(70, 13), dtype=np.uint8)
FLIPS = SHOTS[:, 11::-1]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


LAYOUTS = {
    "list": np.ndarray.tolist,
    "strided": lambda array: array.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3],
    "reversed": lambda array: array[::-1, ::-1].copy()[::-1, ::-1],
    "fortran": np.asfortranarray,
    "read-only": read_only,
}
TYPES = ["bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", ">i4"]
FORMS = LAYOUTS | {name: lambda array, name=name: array.astype(name) for name in TYPES}


@pytest.fixture(scope="module")
def mirror():
    return Decoder.from_detector_error_model(MIRROR)


@pytest.fixture(scope="module")
def surface(project):
    circuit = stim.Circuit.from_file(project / "circuits/surface_d3.stim")
    return Decoder.from_stim_circuit(circuit), circuit.compile_detector_sampler(seed=0).sample(1000)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_shots_gives_the_same_predictions(mirror, form):
    shots = FORMS[form](SHOTS.copy())
    np.testing.assert_array_equal(mirror.decode_batch(shots), FLIPS, strict=True)
    np.testing.assert_array_equal(mirror.decode_soft_batch(shots).predictions, FLIPS, strict=True)
    np.testing.assert_array_equal(mirror.decode(shots[5]), FLIPS[5], strict=True)
    np.testing.assert_array_equal(shots, SHOTS)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_bit_packing_is_little_endian_and_padding_is_ignored(mirror, layout):
    packed = np.packbits(np.pad(SHOTS, ((0, 0), (0, 3)), constant_values=1), axis=1, bitorder="little")
    shots = LAYOUTS[layout](packed.copy())
    predictions = mirror.decode_batch(shots, bit_packed_shots=True, bit_packed_predictions=True)
    np.testing.assert_array_equal(predictions, np.packbits(FLIPS, axis=1, bitorder="little"), strict=True)
    np.testing.assert_array_equal(mirror.decode_soft_batch(shots, bit_packed_shots=True).predictions, FLIPS)
    np.testing.assert_array_equal(shots, packed)


def test_zero_rows(mirror):
    assert mirror.decode_batch(SHOTS[:0]).shape == (0, 12)
    assert mirror.decode_batch(SHOTS[:0], priors=np.zeros((0, 13))).shape == (0, 12)
    assert mirror.decode_batch(SHOTS[:0, :2], bit_packed_shots=True, bit_packed_predictions=True).shape == (0, 2)
    soft = mirror.decode_soft_batch(SHOTS[:0])
    assert (soft.gap.shape, soft.status.shape, soft.flip_probability.shape) == ((0,), (0,), (0, 12))


@pytest.mark.parametrize("value", [2, -1, 256, 257, 0.5, np.nan])
def test_a_value_other_than_0_or_1_is_refused(mirror, value):
    shot = [0] * 12 + [value]
    for call, argument in ((mirror.decode, shot), (mirror.decode_batch, [shot]), (mirror.decode_soft_batch, [shot])):
        with pytest.raises(ValueError, match=r"0.* 1"):
            call(argument)


@pytest.mark.parametrize("shape", [(4, 12), (4, 14), (4, 2), (13,), (4, 13, 1), (0, 12)])
def test_a_batch_of_the_wrong_shape_is_refused_with_both_shapes(mirror, shape):
    for call in (mirror.decode_batch, mirror.decode_soft_batch):
        with pytest.raises(ValueError, match="13") as refusal:
            call(np.zeros(shape, np.uint8))
        assert str(shape) in str(refusal.value)


@pytest.mark.parametrize("shape", [(12,), (14,), (2, 13), ()])
def test_a_shot_of_the_wrong_shape_is_refused_with_both_shapes(mirror, shape):
    for call in (mirror.decode, mirror.rank_classes, mirror.decode_to_errors):
        with pytest.raises(ValueError, match="13") as refusal:
            call(np.zeros(shape, np.uint8))
        assert str(shape) in str(refusal.value)


@pytest.mark.parametrize("shots", [[[0]], [[0, 0, 0]], [[0] * 13], [[256, 0]], [[-1, 0]], [[0.5, 0]]])
def test_bad_packed_shots_are_refused(mirror, shots):
    with pytest.raises(ValueError):
        mirror.decode_batch(shots, bit_packed_shots=True)


@pytest.mark.parametrize(
    "priors",
    [np.full(12, 0.1), np.full((3, 13), 0.1), np.full((2, 14), 0.1), *(np.full(13, p) for p in (-0.1, 1.1, np.nan))],
)
def test_bad_priors_are_refused(mirror, priors):
    with pytest.raises(ValueError, match="prior"):
        mirror.decode_batch(SHOTS[:2], priors=priors)


def test_a_decoder_pickles(surface):
    decoder, shots = surface
    before = decoder.decode_soft_batch(shots)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(decoder)).decode_soft_batch(shots).gap, before.gap)


def test_threads_can_share_a_decoder(surface):
    decoder, shots = surface
    batches = np.split(shots, 20)
    with ThreadPoolExecutor(2) as pool:
        gaps = list(pool.map(lambda batch: decoder.decode_soft_batch(batch).gap, batches))
        singles = list(pool.map(decoder.decode, shots))
    np.testing.assert_array_equal(np.concatenate(gaps), decoder.decode_soft_batch(shots).gap)
    np.testing.assert_array_equal(singles, decoder.decode_batch(shots))


def test_nothing_is_kept_over_a_million_shots():
    decoder = Decoder.from_detector_error_model(TINY, threads=1)
    shots = np.random.default_rng(0).random((10_000, 1)) < 0.1
    decoder.decode_batch(shots)
    tracemalloc.start()  # numpy and numba both report their allocations to it
    try:
        for _ in range(100):
            decoder.decode_batch(shots)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < 500_000
    finally:
        tracemalloc.stop()


def test_nothing_is_kept_over_a_thousand_decoders():
    def objects_after(decoders):
        for _ in range(decoders):
            Decoder.from_detector_error_model(TINY).decode([1])
        gc.collect()
        return sys.getallocatedblocks()

    before = objects_after(20)
    assert objects_after(1000) - before < 1000  # under one a decoder


def test_a_read_only_install_and_home_only_cost_the_cache(tmp_path):
    package = shutil.copytree(
        Path(bpdecode.__file__).parent, tmp_path / "bpdecode", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not bind root, but nobody can make a folder where a file is.
    for source in list(package.rglob("__init__.py")):
        source.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
    # Compiling the whole decoder again would take long, so one small kernel stands for all.
    (package / "probe.py").write_text("from bpdecode._native import kernel\n@kernel()\ndef seven():\n    return 7\n")
    script = "from bpdecode import Decoder, probe; print(probe.seven())"
    finished = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment | {"HOME": str(tmp_path / "home")},
        capture_output=True,
    )
    assert finished.stdout == b"7\n", finished.stderr
    assert not list(tmp_path.rglob("*.nbi"))
