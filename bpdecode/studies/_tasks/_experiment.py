"""One point of a study, before a decoder is chosen: a noisy circuit and its labels."""

import functools
import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeGuard

import stim
from numpy.typing import ArrayLike

from bpdecode._basics import scalar
from bpdecode._dem import error_lines, flat_text
from bpdecode.codes import FAMILIES, Code, canonical
from bpdecode.codes import by_name as code_by_name
from bpdecode.decoding import detector_indices, postselection_mask
from bpdecode.files import (
    check_circuit_size,
    check_model_size,
    checked_circuit,
    circuit_model,
    circuit_text,
    parse_circuit,
    simulator,
)
from bpdecode.noise import Erasure, Noise
from bpdecode.noise import by_name as noise_by_name


class Experiment:
    """A noisy circuit to sample, and the labels that its results carry.

    Args:
        circuit: A circuit of stim or deltakit-stim, with noise, detectors and observables.
        metadata: JSON values for sinter's `json_metadata`. The fit and the plots read the distance `d`, the noise rate
            `p` and, for rates per round, `rounds`.
        postselected: Detectors whose firing discards a shot, whatever the decoder: indices, or a bool for each.
        heralds: Detectors that our decoder takes as conditional heralds, as `Decoder` describes. The heralds of stim's
            and deltakit-stim's own channels need no naming.
        allow_gauge_detectors: Whether detectors may be random without noise.

    Attributes:
        circuit: A copy of the circuit.
        metadata: As given.
        code: The code, if the experiment was made by `from_code`.
        noise: Likewise, the noise model.
        postselection_mask: The post-selected detectors, bit-packed as sinter has them, or None.
        heralds: Their indices, or None.
        allow_gauge_detectors: As given.
    """

    def __init__(
        self,
        circuit: stim.Circuit,
        metadata: Mapping[str, Any],
        *,
        postselected: ArrayLike | None = None,
        heralds: ArrayLike | None = None,
        allow_gauge_detectors: bool = False,
    ) -> None:
        check_circuit_size(checked_circuit(circuit))
        if not circuit.num_observables:
            raise ValueError("the circuit has no observable, so no shot could fail")
        self.circuit = circuit.copy()
        self.postselection_mask = postselection_mask(postselected, circuit.num_detectors)
        self.heralds = None if heralds is None else detector_indices("heralds", heralds, circuit.num_detectors).tolist()
        self.allow_gauge_detectors = allow_gauge_detectors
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

    def __getstate__(self) -> dict[str, Any]:
        """stim rounds when it pickles, and a seed must give the same shots here and on a worker."""
        return vars(self) | {"circuit": circuit_text(self.circuit)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"postselection_mask": None, "heralds": None, "allow_gauge_detectors": False} | state)
        if isinstance(self.circuit, str):
            self.circuit = parse_circuit(self.circuit, "the circuit")

    @functools.cached_property
    def detector_error_model(self) -> stim.DetectorErrorModel:
        """The circuit's model, with errors decomposed for matching where stim can."""
        return circuit_model(self.circuit, allow_gauge_detectors=self.allow_gauge_detectors, decompose=True)

    def whole_model(self, circuit: stim.Circuit | None = None) -> stim.DetectorErrorModel:
        """The model with its hyperedges whole: of the circuit, or of a stand-in for it."""
        return circuit_model(
            self.circuit if circuit is None else circuit, allow_gauge_detectors=self.allow_gauge_detectors
        )

    @functools.cached_property
    def _text(self) -> str:
        try:
            return str(simulator(self.circuit).Circuit(str(self.circuit)))
        except ValueError:  # rounding has made a channel's sum exceed 1
            return str(self.circuit)


def rounded_text(experiment: Experiment) -> str:
    """The circuit as stim writes and reads it, to six digits. Results and seeds are keyed by this."""
    return experiment._text


def has_heralds(experiment: Experiment) -> bool:
    """Whether the circuit or the noise tells a decoder where it struck."""
    return isinstance(experiment.noise, Erasure) or bool(
        experiment.heralds or re.search(r"(?m)^ *HERALD", experiment._text)
    )


def has_leakage(experiment: Experiment) -> bool:
    return "LEAKAGE" in experiment._text and bool(re.search(r"(?m)^ *LEAKAGE", experiment._text))


def as_experiment(source: stim.Circuit | stim.DetectorErrorModel | Experiment, **options: Any) -> Experiment:
    """`options` are the keywords of `Experiment`. A model gets a circuit that has the same errors."""
    options = {name: value for name, value in options.items() if value is not None and value is not False}
    if isinstance(source, Experiment):
        for name in options:
            raise ValueError(f"an Experiment has its own {name}: give it there")
        return source
    if isinstance(source, simulator(source).Circuit):
        return Experiment(source, {}, **options)
    if not isinstance(source, stim.DetectorErrorModel):
        kinds = "a stim.Circuit, a stim.DetectorErrorModel or an Experiment"
        raise TypeError(f"expected {kinds}, not {type(source).__name__}")
    check_model_size(source)
    if not source.num_observables:
        raise ValueError("the model has no observable, so no shot could fail")
    if "heralds" in options:
        raise ValueError("a model does not say how often its conditional heralds fire: give the circuit")
    digest = hashlib.sha256(flat_text(source).encode()).hexdigest()[:12]
    experiment = Experiment(_circuit_of(source), {"model": digest}, **options)
    experiment.detector_error_model = source  # matching's answers depend on the decomposition
    return experiment


def _circuit_of(model: stim.DetectorErrorModel) -> stim.Circuit:
    """A qubit for each detector and observable. Targets keep their order, as results are keyed by the text."""
    detectors, qubits = model.num_detectors, model.num_detectors + model.num_observables
    errors = "\n".join(f"E({p}){targets}" for p, targets in error_lines(flat_text(model))).replace("^", "")
    errors = re.sub(r"L([0-9]+)", lambda target: f"X{detectors + int(target[1])}", errors.replace("D", "X"))
    names = ["DETECTOR"] * detectors + [f"OBSERVABLE_INCLUDE({index})" for index in range(qubits - detectors)]
    return stim.Circuit("\n".join([errors, *(f"M {qubit}\n{name} rec[-1]" for qubit, name in enumerate(names))]))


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


def is_number(value: Any) -> TypeGuard[float]:
    """Whether a label is a finite number of at least zero."""
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e18
