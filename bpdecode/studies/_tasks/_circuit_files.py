"""Experiments from the user's own stim files, labelled by their names."""

import collections
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import stim

from bpdecode.files import plain_name, read_circuit, simulator
from bpdecode.noise import CircuitNoise, operations
from bpdecode.noise import by_name as noise_by_name
from bpdecode.studies._tasks._experiment import Experiment, is_number

_Labelled = tuple[stim.Circuit, dict[str, Any]]

_NUMBER = r"[0-9]*\.?[0-9]+(?:e-?[0-9]+)?"
_SHORT_LABEL = re.compile(rf"(?<![a-z0-9])([dpr])[=_]?({_NUMBER})(?![a-z0-9])")


def circuit_experiments(
    paths: Sequence[str],
    *,
    noise: str | None,
    rates: Sequence[float],
    distances: Sequence[int],
    rounds: int | None,
    noise_options: Mapping[str, Any],
    options: Callable[[stim.Circuit], dict[str, Any]],
) -> list[Experiment]:
    """Each file as it is, or with `noise` added at each rate.

    Without `noise`, `rates` labels the files, as `distances` always does: one value for all, or one each. `options`
    gives the keywords of `Experiment` for a noisy circuit.
    """
    models = [noise_by_name(noise, p, **noise_options) for p in sorted(set(rates))] if noise else []
    stated = {"d": distances, "p": () if noise else rates, "rounds": [rounds] if rounds else ()}
    for key, values in stated.items():
        if len(values) not in (0, 1, len(paths)):
            hint = ", or name the noise to add" if key == "p" else ""
            raise ValueError(f"{len(values)} values of {key} for {len(paths)} circuit files: give one for each{hint}")
    experiments = []
    for index, path in enumerate(paths):
        circuit = read_circuit(path)
        labels = _labels_in_name(path) | {key: values[index % len(values)] for key, values in stated.items() if values}
        labels.setdefault("observables", circuit.num_observables)
        try:
            noisy = _with_noise(circuit, labels, models) if noise else [_as_it_is(circuit, labels)]
            experiments += [Experiment(one, own, **options(one)) for one, own in noisy]
            _fill_in_distance(experiments[-max(len(models), 1) :], path)
        except ValueError as error:
            raise ValueError(f"{path}: {str(error).splitlines()[0]}") from None
    return experiments


def _with_noise(circuit: stim.Circuit, labels: dict[str, Any], models: Sequence[Any]) -> list[_Labelled]:
    if not isinstance(models[0], CircuitNoise):
        raise ValueError(f"only uniform or si1000 noise can be added to a circuit, not {models[0].name}")
    shares = {"heralded": share} if (share := getattr(models[0], "heralded", 0)) else {}
    return [(model.apply(circuit), labels | {"noise": model.name, "p": model.p} | shares) for model in models]


def _as_it_is(circuit: stim.Circuit, labels: dict[str, Any]) -> _Labelled:
    strengths: dict[bool, collections.Counter[float]] = collections.defaultdict(collections.Counter)
    for operation in operations(circuit):
        if strength := sum(operation.gate_args_copy()):
            strengths[simulator(circuit).gate_data(operation.name).is_two_qubit_gate][strength] += len(
                operation.targets_copy()
            )
    if not strengths:
        raise ValueError("the circuit has no noise: name the noise to add and its rates")
    return circuit, {"p": strengths[max(strengths)].most_common(1)[0][0]} | labels


def _fill_in_distance(experiments: list[Experiment], path: str) -> None:
    model = experiments[-1].detector_error_model  # refuses detectors that are not deterministic
    if "d" in experiments[-1].metadata:
        return
    try:
        distance = len(model.shortest_graphlike_error(ignore_ungraphlike_errors=False))
    except ValueError:
        distance = None
        warnings.warn(f"{path}: the distance is unknown; put it in the file's name, as in d=5", stacklevel=1)
    for experiment in experiments:
        experiment.metadata["d"] = distance


def _labels_in_name(path: str) -> dict[str, Any]:
    """Reads sinter's `d=5,p=0.01,basis=X.stim`, and also `surface_d5_p0.01.stim`."""
    stem = Path(plain_name(path)).name.removesuffix(".stim")
    if re.fullmatch(r"[^=,]+=[^=,]+(,[^=,]+=[^=,]+)*", stem) and not re.search(r"[-_.][dpr]=", stem):
        labels = {key: _value(text) for key, text in (term.split("=") for term in stem.split(","))}
    else:
        labels = {key: _value(text) for key, text in _SHORT_LABEL.findall(stem)}
        # Names that differ only in their numbers belong to one family of curves.
        labels["code"] = "_".join(re.findall(r"[^\W\d_]+", _SHORT_LABEL.sub("", stem))) or "circuit"
        labels["name"] = re.sub(rf"[-_,.]?(?<![a-z0-9])p[=_]?{_NUMBER}", "", stem) or "circuit"
    if not is_number(p := labels.get("p", 0)) or p >= 1:
        del labels["p"]
    if "r" in labels:
        labels.setdefault("rounds", labels.pop("r"))
    return labels


def _value(text: str) -> int | float | str:
    if text.isdecimal():
        return int(text)
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text
