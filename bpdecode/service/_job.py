"""One request's shots, from its body to its reply."""

from typing import Any

import numpy as np
import pydantic_core
import scipy.sparse
from numpy.typing import NDArray

import bpdecode
from bpdecode import files
from bpdecode._dem import checked_updates
from bpdecode.service._limits import Limits
from bpdecode.service._messages import DecodeQuery, Shots
from bpdecode.service._store import StoredModel

JSON = "application/json"
B8 = "application/octet-stream"
_SOFT_FIELDS = ("predictions", "gap", "flip_probability", "status")


class DecodeJob:
    """Decodes a step at a time, so that requests take turns and an abandoned one stops."""

    def __init__(self, model: StoredModel, query: DecodeQuery, body: bytes, media_type: str, limits: Limits) -> None:
        if query.soft and query.out_format == "b8":
            raise ValueError("b8 holds predictions alone, so soft=true needs out_format=json")
        if query.max_gap is not None and not query.soft:
            raise ValueError("max_gap bounds the gaps, so it needs soft=true")
        if model.decoder is None:
            raise ValueError(f"the model was registered with a window, so POST /v1/models/{model.info.id}/streams")
        self._model, self._decoder = model, model.decoder
        self._query = query
        read = _read_json if media_type == JSON else _read_b8
        self._shots, self._priors = read(body, model.decoder)
        if len(self._shots) * max(model.decoder.num_observables, 1) > limits.max_predictions:
            raise files.TooLargeError(
                f"{len(self._shots):,} shots of {model.decoder.num_observables:,} observables are over the limit of "
                f"{limits.max_predictions:,} predictions a request (--max_predictions)"
            )
        self._done = 0
        self._parts: list[dict[str, NDArray[Any]]] = []

    def step(self) -> bytes | None:
        """Decodes the next shots, and gives the reply's body once there are no more."""
        rows = slice(self._done, self._done + self._model.pace.shots)
        shots = self._shots[rows]
        with self._model.pace.step(len(shots)):
            self._parts.append(self._decode(shots, {name: given[rows] for name, given in self._priors.items()}))
        self._done += len(shots)
        return self._reply() if self._done == len(self._shots) else None

    def _decode(self, shots: files.Bits, priors: dict[str, Any]) -> dict[str, NDArray[Any]]:
        decoder = self._decoder
        if self._query.soft:
            soft = decoder.decode_soft_batch(shots, bit_packed_shots=True, max_gap=self._query.max_gap, **priors)
            return {name: getattr(soft, name) for name in _SOFT_FIELDS}
        try:
            return {"predictions": decoder.decode_batch(shots, bit_packed_shots=True, **priors)}
        except bpdecode.ImpossibleSyndromeError as error:
            raise ValueError(
                f"shot {self._done + error.shot} (counting from 0): no set of the model's errors gives these "
                "detection events; soft=true marks such shots and goes on"
            ) from None

    def _reply(self) -> bytes:
        fields = {name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}
        if self._query.out_format == "b8":
            return np.packbits(fields["predictions"], axis=1, bitorder="little").tobytes()
        return pydantic_core.to_json({name: array.tolist() for name, array in fields.items()}, inf_nan_mode="null")


def _read_json(body: bytes, decoder: "bpdecode.Decoder") -> tuple[files.Bits, dict[str, Any]]:
    """The bit-packed shots, and the keyword arguments that give their priors."""
    message = Shots.model_validate_json(files.decode_text(body, "the body"))
    shape = (len(message.shots), decoder.num_detectors)
    _check_rows("shots", message.shots, *shape, "detectors")
    bits = np.frombuffer(b"".join(map(bytes, message.shots)), np.uint8).reshape(shape)
    priors: dict[str, Any] = {}
    if message.priors is not None:
        _check_rows("priors", message.priors, len(bits), decoder.num_errors, "error mechanisms")
        priors["priors"] = np.array(message.priors, np.float64).reshape(len(bits), decoder.num_errors)
    if message.prior_updates is not None:
        priors["prior_updates"] = updates_of(message.prior_updates, len(bits), decoder.num_errors)
    return np.packbits(bits, axis=1, bitorder="little"), priors


def updates_of(rows: list[list[tuple[int, float]]], shots: int, errors: int) -> scipy.sparse.csr_array:
    """A request's `prior_updates` as a checked matrix."""
    if len(rows) != shots:
        raise ValueError(f"prior_updates has {len(rows)} rows, but there are {shots} shots")
    for index, row in enumerate(rows):
        if row and (error := max(row)[0]) >= errors:
            raise ValueError(f"prior_updates[{index}] names the error {error}, but there are {errors}, counting from 0")
    pairs = np.array([pair for row in rows for pair in row], np.float64).reshape(-1, 2)
    places = np.repeat(np.arange(shots), np.fromiter(map(len, rows), np.int64)), pairs[:, 0].astype(np.int64)
    return checked_updates(scipy.sparse.coo_array((pairs[:, 1], places), (shots, errors)), errors, shots)


def _check_rows(name: str, rows: list[list[Any]], count: int, width: int, unit: str) -> None:
    if len(rows) != count:
        raise ValueError(f"{name} has {len(rows)} rows, but there are {count} shots")
    for index, row in enumerate(rows):
        if len(row) != width:
            raise ValueError(f"{name}[{index}] has {len(row)} values, but the model has {width} {unit}")


def _read_b8(body: bytes, decoder: "bpdecode.Decoder") -> tuple[files.Bits, dict[str, Any]]:
    files.check_not_text(body, "b8", name="the body", width=decoder.num_detectors)
    width = (decoder.num_detectors + 7) // 8
    count = len(body) // max(width, 1)
    if count * width != len(body):
        raise ValueError(
            f"the body is truncated or its shots have another width: it has {len(body)} bytes, "
            f"but a b8 shot of {decoder.num_detectors} detectors takes {width}"
        )
    return np.frombuffer(body, np.uint8).reshape(count, width), {}
