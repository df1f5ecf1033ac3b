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
from bpdecode.service._limits import Limits
from bpdecode.service._messages import DecoderOptions, ModelInfo
from bpdecode.streaming import build_stream_decoder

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
    ) -> tuple[StoredModel, bool]:
        """Builds a decoder, unless it is stored already, and says whether it is new."""
        if window is None and overlap is not None:
            raise ValueError("overlap is the overlap of windows, so it needs window=auto or a number of rounds")
        model = self._checked_model(source, folded=window is not None)
        windows = "" if window is None else f" {window} {overlap}"
        model_id = hashlib.sha256(f"{options.model_dump_json()}{windows}\n{model}".encode()).hexdigest()[:32]
        with self._lock:
            if stored := self._existing(model_id):
                return stored, False

        rounds = window if isinstance(window, int) else None
        streaming = _once(functools.partial(self._build_streaming, model, options, rounds, overlap))
        whole = self._build(model, options) if window is None else None
        decoder = whole or streaming()
        info = ModelInfo(
            id=model_id,
            num_detectors=decoder.num_detectors,
            num_observables=decoder.num_observables,
            num_errors=decoder.num_errors,
            options=options,
            window=None if whole else streaming().window,
            overlap=None if whole else streaming().overlap,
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
        decoder = self._build(stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D0"), DecoderOptions())
        decoder.decode_batch(np.ones((1, 1), np.uint8))
        decoder.decode_soft_batch(np.ones((1, 1), np.uint8))

    def _build(self, model: stim.DetectorErrorModel, options: DecoderOptions) -> "bpdecode.Decoder":
        return bpdecode.Decoder.from_detector_error_model(model, threads=self._threads, **options.model_dump())

    def _build_streaming(
        self, model: stim.DetectorErrorModel, options: DecoderOptions, window: int | None, overlap: int | None
    ) -> "bpdecode.StreamDecoder":
        def check_stretch(detectors: int, errors: int) -> None:
            if max(detectors, errors) > (most := self._limits.max_model_size):
                raise files.TooLargeError(
                    f"a window has {detectors:,} detectors and up to {errors:,} error mechanisms; the limit is "
                    f"{most:,} (--max_model_size)"
                )

        keywords: Any = {"threads": self._threads, **options.model_dump()}
        return build_stream_decoder(model, window, overlap, keywords, check_stretch)

    def _checked_model(
        self, source: stim.DetectorErrorModel | stim.Circuit, *, folded: bool
    ) -> stim.DetectorErrorModel:
        if folded:
            return files.folded_model(source, self._check_size) if isinstance(source, stim.Circuit) else source
        self._check_size(source)
        if isinstance(source, stim.Circuit):
            source = files.circuit_model(source)
            self._check_size(source)
        return source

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


def _once(build: "Callable[[], bpdecode.StreamDecoder]") -> "Callable[[], bpdecode.StreamDecoder]":
    cached, lock = functools.cache(build), threading.Lock()

    def built() -> "bpdecode.StreamDecoder":
        with lock:
            return cached()

    return built
