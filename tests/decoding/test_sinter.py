import os
import subprocess
import sys

import numpy as np
import pytest
import sinter
import stim

import bpdecode

NAMES = ["bpdecode", "bpdecode-fast", "bpdecode-thorough"]


def test_sinter_collect_runs_every_preset_on_several_workers(project, tmp_path):
    command = ["sinter", "collect", "--circuits", project / "circuits/surface_d3.stim", "--decoders", *NAMES]
    command += ["--custom_decoders_module_function", "bpdecode:sinter_decoders", "--processes", "2", "--quiet"]
    command += ["--max_shots", "3000", "--max_errors", "3000", "--save_resume_filepath", tmp_path / "stats.csv"]
    subprocess.run(command, check=True)
    stats = sinter.read_stats_from_csv_files(tmp_path / "stats.csv")
    assert sorted(row.decoder for row in stats) == NAMES
    for row in stats:  # about 2.1% fail, and 10% would with no decoding
        assert (row.shots, row.discards) == (3000, 0)
        assert 20 < row.errors < 120


def test_sinters_own_decoder_tests_pass(tmp_path):
    # test_full_scale only starts workers, which the test above does at a third of the cost.
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "bpdecode and not full_scale"]
    finished = subprocess.run(
        [*command, "--pyargs", "sinter._decoding._decoding_test"],
        cwd=tmp_path,
        env=os.environ | {"SINTER_PYTEST_CUSTOM_DECODERS": "bpdecode:sinter_decoders"},
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stdout[-3000:]


@pytest.mark.parametrize("name", NAMES)
def test_a_shot_that_cannot_be_decoded_never_counts_as_a_success(name):
    compiled = bpdecode.sinter_decoders()[name].compile_decoder_for_dem(
        dem=stim.DetectorErrorModel("error(0.1) D0 D1 L0")
    )
    with pytest.raises(bpdecode.ImpossibleSyndromeError, match="shot 1"):
        compiled.decode_shots_bit_packed(bit_packed_detection_event_data=np.array([[3], [1]], np.uint8))
