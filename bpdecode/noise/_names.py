"""Noise models by the names that a command line or a configuration file gives them."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from bpdecode.codes import canonical
from bpdecode.noise import _circuit, _pauli
from bpdecode.noise._noise import Noise

NOISE_MODELS: dict[str, Callable[..., Noise]] = {
    "bit_flip": _pauli.bit_flip,
    "phase_flip": _pauli.phase_flip,
    "depolarizing": _pauli.depolarizing,
    "biased": _pauli.biased,
    "erasure": _pauli.erasure,
    "phenomenological": _pauli.phenomenological,
    "phenomenological_depolarizing": partial(_pauli.phenomenological, data="depolarizing"),
    "uniform": _circuit.uniform,
    "si1000": _circuit.si1000,
}

_SYNONYMS = {
    "bitflip": "bit_flip",
    "phaseflip": "phase_flip",
    "depolarising": "depolarizing",
    "biased_pauli": "biased",
    "circuit": "uniform",
    "circuit_level": "uniform",
    "circuit_uniform": "uniform",
    "uniform_circuit": "uniform",
    "circuit_si1000": "si1000",
}


def by_name(name: str, p: float, **options: Any) -> Noise:
    """The noise model that `bpdecode threshold --noise` means by `name`.

    Args:
        name: "bit_flip", "phase_flip", "depolarizing", "biased", "erasure", "phenomenological",
            "phenomenological_depolarizing", "uniform" or "si1000".
        p: Its strength.
        **options: The keyword arguments of the function of that name.

    Examples:
        >>> from bpdecode import codes, noise
        >>> noise.by_name("si1000", 0.001, rounds=2).metadata(codes.toric(3))
        {'noise': 'si1000', 'p': 0.001, 'rounds': 2, 'basis': 'Z'}
    """
    kind = canonical(name, _SYNONYMS)
    make = NOISE_MODELS.get(kind)
    if make is None:
        raise ValueError(f"unknown noise {name!r}; the noise models are {', '.join(NOISE_MODELS)}")
    for option in options:
        takers = [other for other, maker in NOISE_MODELS.items() if option in inspect.signature(maker).parameters]
        if kind not in takers:
            hint = f"; it goes with {' or '.join(takers)}" if takers else ""
            raise ValueError(f"{kind} noise has no option {option!r}{hint}")
    return make(p, **options)
