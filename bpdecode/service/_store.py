"""The decoders that the service keeps warm."""

import functools
import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import stim

import bpdecode
from bpdecode import files
from bpdecode._basics import Pace
from bpdecode._dem import ErrorModel, HeraldMarks, checked_heralds, circuit_heralds, herald_slip
from bpdecode.service._limits import Limits
from bpdecode.service._messages import DecoderOptions, ModelInfo
from bpdecode.streaming import build_stream_decoder, herald_slip_of

_TERMS_PER_ERROR = 20  # instructions and targets, unrolled; real models and circuits have under ten


class StoreFullError(ValueError):
    """There is no room for another model."""


@dataclass(frozen=True)
class StoredModel:
    info: ModelInfo
    decoder: "bpdecode.Decoder | None"  # None if the model is for streams alone
    streaming: "Callable[[], bpdecode.StreamDecoder]"  # builds it on the first call
    pace: Pace = field(default_factory=Pace)


class ModelStore:
    """Decoders by id. Threads can share it."""

    def __init__(self, limits: Limits, *, threads: int | None) -> None:
        self._limits = limits
        self._threads = threads
        self._models: dict[str, StoredModel] = {}
        self._lock = threading.Lock()

    def register(
        self,
        source: stim.DetectorErrorModel | stim.Circuit,
        options: DecoderOptions,
        *,
        window: int | str | None = None,
        overlap: int | None = None,
        heralds: Any = None,
        allow_gauge_detectors: bool = False,
    ) -> tuple[StoredModel, bool]:
        """Builds a decoder, unless it is stored already, and says whether it is new."""
        if window is None and overlap is not None:
            raise ValueError("overlap is the overlap of windows, so it needs window=auto or a number of rounds")
        is_model = isinstance(source, stim.DetectorErrorModel)
        if heralds is not None and not is_model:
            raise ValueError("heralds is for a model; a circuit names its own")
        model = self._checked_model(source, folded=window is not None, gauges=allow_gauge_detectors)
        marks = checked_heralds(heralds, model.num_detectors) if is_model else self._marks_of(source)
        settings = f"{options.model_dump_json()}{'' if window is None else f' {window} {overlap}'}{_spelt(marks)}"
        model_id = hashlib.sha256(f"{settings}\n{model}".encode()).hexdigest()[:32]
        with self._lock:
            if stored := self._existing(model_id):
                return stored, False

        rounds = window if isinstance(window, int) else None
        streaming = _once(functools.partial(self._build_streaming, model, options, marks, rounds, overlap))
        whole = self._build(model, options, marks) if window is None else None
        decoder = whole or streaming()
        slip = None  # a warning would go to the service's log, which its clients do not see
        if is_model and marks:
            errors = whole and ErrorModel.from_detector_error_model(model)
            slip = herald_slip(errors, marks) if errors else herald_slip_of(streaming())
        info = ModelInfo(
            id=model_id,
            num_detectors=decoder.num_detectors,
            num_observables=decoder.num_observables,
            num_errors=decoder.num_errors,
            options=options,
            window=None if whole else streaming().window,
            overlap=None if whole else streaming().overlap,
            warnings=[slip] if slip else [],
        )
        with self._lock:  # others may have registered in the meantime
            if stored := self._existing(model_id):
                return stored, False
            stored = self._models[model_id] = StoredModel(info, whole, streaming)
            return stored, True

    def get(self, model_id: str) -> StoredModel | None:
        return self._models.get(model_id)

    def remove(self, model_id: str) -> None:
        """Requests in hand keep their decoder until they finish."""
        with self._lock:
            self._models.pop(model_id, None)

    def infos(self) -> list[ModelInfo]:
        with self._lock:
            return [model.info for model in self._models.values()]

    def warm_up(self) -> None:
        """Loads the kernels, or compiles them, so that no request waits for that."""
        decoder = self._build(stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D0"), DecoderOptions(), None)
        decoder.decode_batch(np.ones((1, 1), np.uint8))
        decoder.decode_soft_batch(np.ones((1, 1), np.uint8))

    def _build(
        self, model: stim.DetectorErrorModel, options: DecoderOptions, marks: HeraldMarks | None
    ) -> "bpdecode.Decoder":
        keywords: Any = {"threads": self._threads, "heralds": marks or [], **options.model_dump()}
        return bpdecode.Decoder.from_detector_error_model(model, **keywords)

    def _build_streaming(
        self,
        model: stim.DetectorErrorModel,
        options: DecoderOptions,
        marks: HeraldMarks | None,
        window: int | None,
        overlap: int | None,
    ) -> "bpdecode.StreamDecoder":
        def check_stretch(detectors: int, errors: int) -> None:
            if max(detectors, errors) > (most := self._limits.max_model_size):
                raise files.TooLargeError(
                    f"a window has {detectors:,} detectors and up to {errors:,} error mechanisms; the limit is "
                    f"{most:,} (--max_model_size)"
                )

        keywords: Any = {"threads": self._threads, **options.model_dump()}
        return build_stream_decoder(model, window, overlap, marks, keywords, check_stretch)

    def _checked_model(
        self, source: stim.DetectorErrorModel | stim.Circuit, *, folded: bool, gauges: bool
    ) -> stim.DetectorErrorModel:
        if not folded:
            self._check_size(source)
        if isinstance(source, stim.DetectorErrorModel):
            return source
        if folded:
            return files.folded_model(source, self._check_size, allow_gauge_detectors=gauges)
        self._check_size(model := files.circuit_model(source, allow_gauge_detectors=gauges))
        return model

    def _marks_of(self, circuit: stim.Circuit) -> HeraldMarks:
        """Marks list every herald. Those of stim's in a circuit too long to unroll are recognised in its model."""
        try:
            self._check_size(circuit)
        except files.TooLargeError:
            if files.simulator(circuit) is not stim:
                raise
            return HeraldMarks()
        return circuit_heralds(circuit)

    def _existing(self, model_id: str) -> StoredModel | None:
        """The model with this id, or None if there is room for it."""
        if model_id not in self._models and len(self._models) >= self._limits.max_models:
            raise StoreFullError(
                f"{len(self._models)} models are stored, which is the limit (--max_models); delete one"
            )
        return self._models.get(model_id)

    def _check_size(self, source: stim.DetectorErrorModel | stim.Circuit) -> None:
        limit = self._limits.max_model_size
        errors = source.num_errors if isinstance(source, stim.DetectorErrorModel) else 0
        for count, what, most in (
            (source.num_detectors, "detectors", limit),
            (errors, "error mechanisms", limit),
            (files.unrolled_terms(source), "instructions and targets once unrolled", _TERMS_PER_ERROR * limit),
        ):
            if count > most:
                raise files.TooLargeError(f"the model has {count:,} {what}; the limit is {most:,} (--max_model_size)")


def _spelt(marks: HeraldMarks | None) -> str:
    """What the heralds add to a model's id: nothing, unless some are marked or none is wanted."""
    if marks is None:
        return " no heralds"
    facts = marks.conditional.tolist(), marks.exclusive, marks.missed
    return f" {facts}" if any(facts) else ""


def _once(build: "Callable[[], bpdecode.StreamDecoder]") -> "Callable[[], bpdecode.StreamDecoder]":
    cached, lock = functools.cache(build), threading.Lock()

    def built() -> "bpdecode.StreamDecoder":
        with lock:
            return cached()

    return built
