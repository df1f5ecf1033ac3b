"""Runs the decoder of any checkout in a process of its own, so that two versions can take turns."""

import os
import pickle
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import stim


class Version:
    """The `bpdecode` package in a folder."""

    def __init__(self, folder: Path) -> None:
        environment = os.environ | {"PYTHONPATH": str(folder)}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([sys.executable, __file__], env=environment, **pipes)

    def ask(self, *request: Any) -> Any:
        """`("build", model, preset)`, or a kind of call and bit-packed shots. Those give results and CPU seconds."""
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def _answer(decoder: Any, call: str, shots: np.ndarray) -> tuple[np.ndarray, float]:
    began = time.process_time()
    if call == "hard":
        return decoder.decode_batch(shots, bit_packed_shots=True), time.process_time() - began
    if call == "soft":
        soft = decoder.decode_soft_batch(shots, bit_packed_shots=True)
        return np.column_stack([soft.gap, soft.flip_probability]), time.process_time() - began
    seconds = []
    for shot in np.unpackbits(shots, axis=1, count=decoder.num_detectors, bitorder="little"):
        began = time.process_time()
        decoder.decode(shot)
        seconds.append(time.process_time() - began)
    return np.array(seconds), sum(seconds)


def _serve() -> None:
    import bpdecode

    while sys.stdin.buffer.peek(1):
        call, *arguments = pickle.load(sys.stdin.buffer)
        if call == "build":
            model = stim.DetectorErrorModel(arguments[0])
            decoder, reply = bpdecode.Decoder.from_detector_error_model(model, preset=arguments[1], threads=1), None
        else:
            reply = _answer(decoder, call, *arguments)
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
