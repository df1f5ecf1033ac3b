"""One point of a study, before a decoder is chosen: a noisy circuit and its labels."""

import functools
import json
from collections.abc import Iterable, Mapping
from typing import Any

import stim

from bpdecode._basics import scalar
from bpdecode.codes import FAMILIES, Code, canonical
from bpdecode.codes import by_name as code_by_name
from bpdecode.files import check_circuit_size, circuit_model
from bpdecode.noise import Noise
from bpdecode.noise import by_name as noise_by_name


class Experiment:
    """A noisy circuit to sample, and the labels that its results carry.

    Args:
        circuit: A stim circuit with noise, detectors and observables.
        metadata: JSON values for sinter's `json_metadata`. The fit and the plots read the distance `d`, the noise rate
            `p` and, for rates per round, `rounds`.

    Attributes:
        circuit: The circuit, with probabilities rounded as stim writes them, to six digits.
        metadata: As given.
        code: The code, if the experiment was made by `from_code`.
        noise: Likewise, the noise model.
    """

    def __init__(self, circuit: stim.Circuit, metadata: Mapping[str, Any]) -> None:
        if not isinstance(circuit, stim.Circuit):
            raise TypeError(f"circuit must be a stim.Circuit, not {circuit!r}")
        check_circuit_size(circuit)
        if not circuit.num_observables:
            raise ValueError("the circuit has no observable, so no shot could fail")
        # stim rounds when it pickles, and a seed must give the same shots here and on a worker.
        self.circuit = stim.Circuit(str(circuit))
        self.metadata: dict[str, Any] = json.loads(json.dumps(dict(metadata), default=_plain_number, allow_nan=False))
        self.code: Code | None = None
        self.noise: Noise | None = None

    @classmethod
    def from_code(cls, code: Code, noise: Noise) -> "Experiment":
        """The memory experiment of a code from `bpdecode.codes` under a model from `bpdecode.noise`."""
        if not isinstance(noise, Noise):
            raise TypeError(f"noise must come from bpdecode.noise, not be {noise!r}")
        circuit = noise.circuit(code)
        labels = {"code": code.family, "d": code.distance, "n": code.n, "observables": circuit.num_observables}
        if code.name != code.family:
            labels["name"] = code.name
        experiment = cls(circuit, labels | noise.metadata(code))
        experiment.code, experiment.noise = code, noise
        return experiment

    def __repr__(self) -> str:
        return f"<Experiment {describe(self.metadata)}>"

    @functools.cached_property
    def detector_error_model(self) -> stim.DetectorErrorModel:
        """The circuit's model, with errors decomposed for matching where stim can."""
        try:
            return self.circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
        except (ValueError, IndexError):
            return circuit_model(self.circuit)


def sweep(
    code: str | Code | Iterable[str | Code],
    noise: str,
    *,
    rates: Iterable[float],
    distances: Iterable[int] | None = None,
    **noise_options: Any,
) -> list[Experiment]:
    """The experiments of a threshold study: each code at each rate.

    Args:
        code: A name that `codes.by_name` knows, a `Code`, or a list of them.
        noise: A name that `noise.by_name` knows.
        rates: The values of `p`.
        distances: The members of a family. For codes read from files, it states one distance for each.
        **noise_options: Such as `rounds` or `bias`.
    """
    given = [code] if isinstance(code, str | Code) else list(code)
    sizes: list[int | None] = [] if distances is None else list(map(scalar, distances))
    models = [noise_by_name(noise, p, **noise_options) for p in sorted(set(map(scalar, rates)))]
    if not given or not models:
        raise ValueError("a study needs at least one code and one rate")

    if all(isinstance(one, str) and canonical(one) in FAMILIES for one in given):
        pairs = [(one, d) for one in given for d in dict.fromkeys(sizes or [None])]
    elif len(sizes) in (0, len(given)):
        pairs = list(zip(given, sizes or [None] * len(given), strict=True))
    else:
        for one in given:
            if isinstance(one, str) and canonical(one) not in FAMILIES:
                code_by_name(one)  # a misspelt name is the likelier mistake
        raise ValueError(f"only a family has many distances: give one for each of the {len(given)} codes, or none")
    codes = [one if isinstance(one, Code) else code_by_name(one, d) for one, d in pairs]
    return [Experiment.from_code(one, model) for one in codes for model in models]


def describe(metadata: Any) -> str:
    """Labels as sinter writes them in file names: d=5, p=0.01."""
    if not isinstance(metadata, dict):
        return str(metadata)
    return ", ".join(f"{key}={value}" for key, value in metadata.items() if value is not None)


def _plain_number(value: Any) -> Any:
    if hasattr(value, "item"):
        return value.item()
    raise TypeError(f"metadata must hold JSON values, not {value!r}")
