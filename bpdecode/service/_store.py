"""The decoders that the service keeps warm."""

import hashlib
import threading
from dataclasses import dataclass, field

import numpy as np
import stim

import bpdecode
from bpdecode import files
from bpdecode._pacing import Pace
from bpdecode.service._limits import Limits
from bpdecode.service._messages import DecoderOptions, ModelInfo

_TERMS_PER_ERROR = 20  # instructions and targets, unrolled; real models and circuits have under ten


class StoreFullError(ValueError):
    """There is no room for another model."""


@dataclass(frozen=True)
class StoredModel:
    info: ModelInfo
    decoder: "bpdecode.Decoder"
    pace: Pace = field(default_factory=Pace)


class ModelStore:
    """Decoders by id. Threads can share it."""

    def __init__(self, limits: Limits, *, threads: int | None) -> None:
        self._limits = limits
        self._threads = threads
        self._models: dict[str, StoredModel] = {}
        self._lock = threading.Lock()

    def register(
        self, source: stim.DetectorErrorModel | stim.Circuit, options: DecoderOptions
    ) -> tuple[StoredModel, bool]:
        """Builds a decoder, unless it is stored already, and says whether it is new."""
        self._check_size(source)
        if isinstance(source, stim.Circuit):
            source = files.circuit_model(source)
            self._check_size(source)
        model_id = hashlib.sha256(f"{options.model_dump_json()}\n{source}".encode()).hexdigest()[:32]
        with self._lock:
            if stored := self._existing(model_id):
                return stored, False

        decoder = self._build(source, options)
        info = ModelInfo(
            id=model_id,
            num_detectors=decoder.num_detectors,
            num_observables=decoder.num_observables,
            num_errors=decoder.num_errors,
            options=options,
        )
        with self._lock:  # others may have registered in the meantime
            if stored := self._existing(model_id):
                return stored, False
            stored = self._models[model_id] = StoredModel(info, decoder)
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
        decoder = self._build(stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D0"), DecoderOptions())
        decoder.decode_batch(np.ones((1, 1), np.uint8))
        decoder.decode_soft_batch(np.ones((1, 1), np.uint8))

    def _build(self, model: stim.DetectorErrorModel, options: DecoderOptions) -> "bpdecode.Decoder":
        return bpdecode.Decoder.from_detector_error_model(model, threads=self._threads, **options.model_dump())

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
