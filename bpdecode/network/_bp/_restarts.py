"""Starts BP several times, and keeps the heaviest fixed point."""

import contextlib
from typing import Any

import numpy as np

from bpdecode.network._bp._propagation import propagate
from bpdecode.network._bp._rivals import rivals_of, seeded_start, settled_from
from bpdecode.network._bp._vacuum import DegenerateVacuumError, Vacuum
from bpdecode.network._core import TensorNetwork

_HEAVIER = 1e-5  # in log Z. Of mirror images, the first stays
_ROUNDS = 4


def heaviest_vacuum(network: TensorNetwork, **options: Any) -> Vacuum:
    """As `propagate`, but unless a `start` is given, any heavier fixed point that other starts reach takes over."""
    vacuum = propagate(network, **options)
    if options.get("start") is not None or not network._defaults.restarts:
        return vacuum
    if not vacuum.converged and options.get("max_iterations") is None and network._implicit is None:
        vacuum = polished(settled_from(network, seeded_start(network)), options) or vacuum
    for _ in range(_ROUNDS):
        heavier = polished(_heavier(vacuum), options)
        if heavier is None or (heavier.log_z - vacuum.log_z).real < _HEAVIER:
            break
        vacuum = heavier
    return vacuum


def polished(rough: Vacuum | None, options: dict[str, Any]) -> Vacuum | None:
    """A fixed point of the search, at the tolerance that the options ask for."""
    if rough is not None:
        options = {**options, "start": rough, "noise": 0.0}
        with contextlib.suppress(DegenerateVacuumError):
            if (vacuum := propagate(rough._network, **options)).converged:
                return vacuum
    return None


def _heavier(vacuum: Vacuum) -> Vacuum | None:
    """The best rival in the domains where it is heavier, and the vacuum in the rest."""
    rivals, layout = rivals_of(vacuum), vacuum._network._layout
    gains = [rival.log_ratios[rival.log_ratios > _HEAVIER].sum() for rival in rivals]
    if not any(gains):
        return None
    other, domains, log_ratios, weights = rivals[int(np.argmax(gains))]
    lighter = ((log_ratios <= _HEAVIER) & (weights > 0))[domains[layout.owner]]
    if not lighter.any():
        return other
    mixed = np.where(np.repeat(lighter, np.diff(layout.message_start)), vacuum._messages, other._messages)
    return settled_from(vacuum._network, mixed, vacuum)
