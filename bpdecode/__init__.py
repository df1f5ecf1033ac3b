"""Near-optimal decoding and tensor network contraction by belief propagation and cluster expansions."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bpdecode import codes, ising, noise, studies
    from bpdecode.decoding import Decoder, ImpossibleSyndromeError, RankedClasses, SoftBatch, sinter_decoders
    from bpdecode.learning import learn_priors
    from bpdecode.network import (
        Contraction,
        ConvergenceWarning,
        CopyTensor,
        DegenerateVacuumError,
        Expectation,
        Gradient,
        LoopTable,
        OpenContraction,
        ParityTensor,
        TensorNetwork,
        TensorNetworkState,
        Vacuum,
        contract,
        contract_open,
        correlation,
        expectation,
        gradient,
        propagate,
    )
    from bpdecode.streaming import Stream, StreamDecoder

__all__ = [
    "Contraction",
    "ConvergenceWarning",
    "CopyTensor",
    "Decoder",
    "DegenerateVacuumError",
    "Expectation",
    "Gradient",
    "ImpossibleSyndromeError",
    "LoopTable",
    "OpenContraction",
    "ParityTensor",
    "RankedClasses",
    "SoftBatch",
    "Stream",
    "StreamDecoder",
    "TensorNetwork",
    "TensorNetworkState",
    "Vacuum",
    "codes",
    "contract",
    "contract_open",
    "correlation",
    "expectation",
    "gradient",
    "ising",
    "learn_priors",
    "noise",
    "propagate",
    "sinter_decoders",
    "studies",
]

_MODULES = {"codes", "ising", "noise", "studies"}
_DECODING = {"Decoder", "ImpossibleSyndromeError", "RankedClasses", "SoftBatch", "sinter_decoders"}
_STREAMING = {"Stream", "StreamDecoder"}
_HOMES = {"decoding": _DECODING, "streaming": _STREAMING, "learning": ("learn_priors",)}

if not TYPE_CHECKING:  # a visible __getattr__ would make type checkers accept misspelt names

    def __getattr__(name: str) -> object:
        """Imports a public name on first use, so that `bpdecode --help` does not wait for numba."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name in _MODULES:
            return importlib.import_module(f"{__name__}.{name}")
        home = next((part for part, names in _HOMES.items() if name in names), "network")
        value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
        return value


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
