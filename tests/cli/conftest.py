from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import stim

import bpdecode


@dataclass
class Experiment:
    folder: Path
    dem: Path
    decoder: bpdecode.Decoder
    events: np.ndarray
    flips: np.ndarray

    def write(self, name, shot_format, *, events=True, flips=False):
        parts = [self.events] * events + [self.flips] * flips
        stim.write_shot_data_file(
            data=np.hstack(parts),
            path=self.folder / name,
            format=shot_format,
            num_detectors=self.events.shape[1] * events,
            num_observables=self.flips.shape[1] * flips,
        )
        return self.folder / name


@pytest.fixture
def experiment(tmp_path):
    """Nine chains of three errors, each with an observable. Matching is exact here, so it can be the reference."""
    lines = []
    for chain in range(9):
        left, right = f"D{2 * chain}", f"D{2 * chain + 1}"
        lines += [f"error(0.1) {left} L{chain}", f"error(0.15) {left} {right}", f"error(0.12) {right}"]
    model = stim.DetectorErrorModel("\n".join(lines))
    model.to_file(tmp_path / "model.dem")
    events, flips, _ = model.compile_sampler(seed=1).sample(128)
    decoder = bpdecode.Decoder.from_detector_error_model(model)
    return Experiment(tmp_path, tmp_path / "model.dem", decoder, events, flips)
