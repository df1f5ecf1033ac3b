"""The sites of a circuit's noise: each instruction on each of its qubits or pairs, and the errors that it causes."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim

from bpdecode._dem import ErrorModel, extents
from bpdecode.files import simulator
from bpdecode.studies._tasks import Experiment

_TAG = re.compile(r"^error(?:\[site (\d+)\])?", re.MULTILINE)
_FULLY_MIXED = {"DEPOLARIZE1": 3 / 4, "DEPOLARIZE2": 15 / 16}
_ON_ALL_TARGETS = ("E", "ELSE_CORRELATED_ERROR")


class Site(NamedTuple):
    """`strength` is the instruction's first argument. A model's errors have no qubits, and may have no round."""

    instruction: str
    tag: str
    qubits: tuple[int, ...] = ()
    round: int | None = None
    strength: float = 0.0


class Sites(NamedTuple):
    """The independent errors of a model in which no two sites share one.

    Attributes:
        sites: The places.
        model: The errors.
        of_error: Each error's site, or -1 for what is no noise, as a gauge's coin.
    """

    sites: list[Site]
    model: ErrorModel
    of_error: np.ndarray

    def intensities(self) -> tuple[np.ndarray, np.ndarray]:
        """Each error's Poisson mean, and its derivative by the log of its site's probability."""
        priors = self.model.priors
        bias = np.where(np.abs(1 - 2 * priors) < 1e-10, 1e-10, 1 - 2 * priors)
        intensities = np.where(priors < 0.25, -np.log1p(-2 * np.minimum(priors, 0.25)), -np.log(np.abs(bias))) / 2
        # A depolarizing channel is independent errors whose intensities are in proportion to -log(1 - mixed).
        mixed = np.array([*(site.strength / _FULLY_MIXED.get(site.instruction, np.inf) for site in self.sites), 0])
        mixed = np.clip(mixed[self.of_error], 0, 1 - 1e-10)
        with np.errstate(invalid="ignore"):
            slopes = np.where(mixed > 0, intensities * mixed / (mixed - 1) / np.log1p(-mixed), priors / bias)
        return intensities, np.where(self.of_error < 0, 0.0, slopes)


def sites_of_model(model: stim.DetectorErrorModel) -> Sites:
    """An error's round is the last coordinate of its first detector."""
    errors, coordinates = ErrorModel.from_detector_error_model(model), model.get_detector_coordinates()
    rounds = [
        int(place[-1]) if (place := coordinates.get(first)) else None for first in extents(errors.checks)[0].tolist()
    ]
    tags = (item.tag for item in model.flattened() if item.type == "error")
    numbers: dict[Site, int] = {}
    sites = (Site("error", tag, (), its) for tag, its in zip(tags, rounds, strict=True))
    of_error = np.array([numbers.setdefault(site, len(numbers)) for site in sites], int)
    return Sites(list(numbers), errors, of_error)


def sites_of_circuit(experiment: Experiment) -> Sites:
    """Gives each site a tag of its own, by which stim keeps its errors apart."""
    sites: list[Site] = []
    whole = experiment.whole_model(simulator(experiment.circuit).Circuit("\n".join(_tagged(experiment.circuit, sites))))
    model = ErrorModel.from_detector_error_model(whole)
    of_error = np.array([int(number or -1) for number in _TAG.findall(str(whole.flattened()))], int)
    return Sites(sites, model, np.where(experiment.allow_gauge_detectors & (model.priors == 0.5), -1, of_error))


def _tagged(circuit: stim.Circuit, sites: list[Site]) -> Iterator[str]:
    """The unrolled circuit's lines. A round ends with the last measurement before one that repeats any of its own."""
    flat, current, since = circuit.flattened(), 0, 0
    measured: set[str] = set()
    for item, bare in zip(flat, _without_tags(flat), strict=True):
        gate, arguments = simulator(circuit).gate_data(item.name), item.gate_args_copy()
        measures = gate.produces_measurements and not item.name.startswith(("HERALD", "MPAD"))
        is_noise = any(arguments) and (gate.is_noisy_gate or gate.produces_measurements)
        if not (is_noise or measures):
            yield bare
            continue
        words = (bare.rpartition(")")[2] if arguments else bare.removeprefix(item.name)).split()
        size = max(len(words), 1) if item.name in _ON_ALL_TARGETS else 1 + gate.is_two_qubit_gate
        for first in range(0, len(words), size):
            targets = " ".join(words[first : first + size])
            if measures and (what := targets.replace("!", "")) in measured:
                measured, current = set(), current + 1
                sites[since:] = [site._replace(round=current) for site in sites[since:]]
            if is_noise:
                qubits = () if item.name == "MPAD" else tuple(dict.fromkeys(map(int, re.findall(r"\d+", targets))))
                yield f"{item.name}[site {len(sites)}]({', '.join(map(repr, arguments))}) {targets}"
                sites.append(Site(item.name, item.tag, qubits, current, arguments[0]))
            else:
                yield f"{item.name} {targets}"
            if measures:
                measured.add(what)
                since = len(sites)


def _without_tags(circuit: stim.Circuit) -> Iterator[str]:
    """Line by line, since stim would join neighbours that differ only in their tags."""
    for item in circuit:
        line = str(item)
        yield item.name + line[line.index("]") + 1 :] if item.tag else line
