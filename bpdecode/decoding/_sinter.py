"""The adapters through which sinter runs the decoder."""

import time
from typing import Any, Unpack

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from bpdecode.decoding._decoder import Decoder
from bpdecode.decoding._options import Keywords, Options
from bpdecode.decoding._presets import PRESETS
from bpdecode.decoding._verdicts import LAST_GAP_BIN, checked_min_gap, decoder_label, fires, gap_counts, verdicts_of


class SinterDecoder(sinter.Decoder):
    """Takes `Decoder`'s options. It uses one thread, since sinter has a worker on each core."""

    min_gap = 0.0

    def __init__(self, *, min_gap: float = 0.0, **options: Unpack[Keywords]) -> None:
        self.options: Keywords = {"threads": 1, **options}
        Options.checked(self.options)
        if checked_min_gap(min_gap):  # studies key their results by a decoder's attributes
            self.min_gap = float(min_gap)

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return _Compiled(Decoder.from_detector_error_model(dem, **self.options), self.min_gap)


class GapSampler(SinterDecoder, sinter.Sampler):
    """Records a histogram of the kept shots' gaps. Where a decoder is asked for, it serves as one."""

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        labels = task.json_metadata if isinstance(task.json_metadata, dict) else {}
        min_gap = max(self.min_gap, checked_min_gap(labels.get("min_gap", 0)))
        if task.detector_error_model is None:
            return _CompiledSampler(Decoder.from_stim_circuit(task.circuit, **self.options), task, min_gap)
        return _CompiledSampler(
            Decoder.from_detector_error_model(task.detector_error_model, **self.options), task, min_gap
        )


class _Compiled(sinter.CompiledDecoder):
    def __init__(self, decoder: Decoder, min_gap: float) -> None:
        self._decoder, self._min_gap = decoder, min_gap

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        shots = bit_packed_detection_event_data
        if not self._min_gap:
            return self._decoder.decode_batch(shots, bit_packed_shots=True, bit_packed_predictions=True)
        soft = self._decoder.decode_soft_batch(shots, bit_packed_shots=True, max_gap=self._min_gap)
        # To sinter, one more byte discards the shot.
        return np.column_stack([np.packbits(soft.predictions, axis=1, bitorder="little"), soft.gap < self._min_gap])


class _CompiledSampler(sinter.CompiledSampler):
    def __init__(self, decoder: Decoder, task: sinter.Task, min_gap: float) -> None:
        self._decoder, self._task, self._min_gap = decoder, task, min_gap
        self._sampler = task.circuit.compile_detector_sampler()

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        began, shots = time.monotonic(), max(suggested_shots, 1)
        events, flips = self._sampler.sample(shots, bit_packed=True, separate_observables=True)
        passed = ~fires(events, self._task.postselection_mask)
        found = verdicts_of(self._decoder, events[passed], flips[passed], min_gap=self._min_gap, max_gap=LAST_GAP_BIN)
        assert found.gaps is not None and found.mistakes is not None
        kept = (found.gaps >= self._min_gap) & ~fires(found.mistakes, self._task.postselected_observables_mask)
        failed = found.wrong[kept]
        return sinter.AnonTaskStats(
            shots=shots,
            errors=int(failed.sum()),
            discards=shots - len(failed),
            seconds=time.monotonic() - began,
            custom_counts=gap_counts(found.gaps[kept], failed),
        )


def named_decoders(min_gap: float, options: dict[str, Any]) -> dict[str, sinter.Decoder]:
    """See `sinter_decoders`."""
    if "preset" in options:
        raise TypeError("sinter_decoders gives every preset: pick one by its name, such as bpdecode-fast")
    made: dict[str, sinter.Decoder] = {
        f"bpdecode-{name}".removesuffix("-default"): SinterDecoder(preset=name, min_gap=min_gap, **options)
        for name in PRESETS
    }
    made["bpdecode-gap"] = GapSampler(min_gap=min_gap, **options)
    shown = {key: value for key, value in options.items() if key != "threads" and value is not None}
    shown |= {"min_gap": float(min_gap)} if min_gap else {}
    return {decoder_label(name, shown): decoder for name, decoder in made.items()}
