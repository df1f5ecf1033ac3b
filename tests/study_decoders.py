"""Sinter decoders for the tests of studies, in a module that worker processes can import."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import sinter


@dataclass
class Guess(sinter.Decoder, sinter.CompiledDecoder):
    """Predicts the parity of the first `width` detectors, so its failures tell one set of shots from another."""

    width: int = 1
    seconds_per_shot: float = 0

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        events = bit_packed_detection_event_data
        time.sleep(self.seconds_per_shot * len(events))
        return np.bitwise_count(events[:, :1] & (2**self.width - 1)) & 1


class Watched(Guess):
    """Slow where the environment names a folder, in which each process then leaves its id at every long batch."""

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        count = len(bit_packed_detection_event_data)
        if folder := os.environ.get("WATCHED_FOLDER"):
            if count > 100:
                Path(folder, str(os.getpid())).touch()
            time.sleep(2e-4 * count)
        return super().decode_shots_bit_packed(bit_packed_detection_event_data=bit_packed_detection_event_data)


class Broken(Guess):
    """Passes the trial shot, and then fails."""

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        if len(bit_packed_detection_event_data) > 1:
            raise ValueError("out of order")
        return super().decode_shots_bit_packed(bit_packed_detection_event_data=bit_packed_detection_event_data)


def decoders():
    return {"guess": Guess(), "watched": Watched(), "broken": Broken()}


def counts(stats):
    return {row.strong_id: (row.shots, row.errors, row.discards) for row in stats}
