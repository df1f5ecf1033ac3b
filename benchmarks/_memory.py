"""Peak memory, measured in a process of its own. Needs Linux."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import stim
from _decoders import OURS
from _workloads import sampled, surface_circuit

import bpdecode


@dataclass
class Footprint:
    build_seconds: float
    baseline_mb: float  # with the libraries and kernels loaded, and before the model
    peak_mb: list[float]  # after building, and then after each batch


def footprint(program: stim.Circuit | stim.DetectorErrorModel, decoder: str, batches: list[int]) -> Footprint:
    """Builds a decoder on one thread, and decodes a batch of each size."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, program, decoder, batches).result()


def _measure(program: stim.Circuit | stim.DetectorErrorModel, name: str, batches: list[int]) -> Footprint:
    small = sampled("", surface_circuit(3, 0.01), 64, seed=0)
    _build(small.model, name).decode_batch(small.events, bit_packed_shots=True)
    baseline = forget_peak()

    began = time.perf_counter()
    decoder = _build(program, name)
    result = Footprint(time.perf_counter() - began, baseline, [megabytes("VmHWM")])
    is_circuit = isinstance(program, stim.Circuit)
    sampler = program.compile_detector_sampler(seed=0) if is_circuit else program.compile_sampler(seed=0)
    for shots in batches:
        events = sampler.sample(shots, bit_packed=True)
        decoder.decode_batch(events if is_circuit else events[0], bit_packed_shots=True)
        result.peak_mb.append(megabytes("VmHWM"))
    return result


def _build(program: stim.Circuit | stim.DetectorErrorModel, name: str) -> bpdecode.Decoder:
    if isinstance(program, stim.Circuit):
        return bpdecode.Decoder.from_stim_circuit(program, threads=1, **OURS[name])
    return bpdecode.Decoder.from_detector_error_model(program, threads=1, **OURS[name])


def forget_peak() -> float:
    """Forgets the peak so far, which a compile may have set, and gives the megabytes in use."""
    Path("/proc/self/clear_refs").write_text("5")
    return megabytes("VmRSS")


def megabytes(field: str, process: int | str = "self") -> float:
    kibibytes = re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0]
    return int(kibibytes) * 1024 / 1e6
