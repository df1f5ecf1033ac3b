"""Noise models, which `Decoder.from_code(code, noise)` joins with a code.

`noise.circuit(code)` is a stim circuit that samples the shots of that decoder.

With perfect measurements, the detectors are the code's checks that the noise can flip, and the observables are its
logical operators that the noise can flip, both in the code's order. For a CSS code that is `hz` and `lz` under bit
flips, and `hx` then `hz`, `lx` then `lz` under depolarizing noise. The error mechanisms are X on each qubit, then Y,
then Z, leaving out a kind that never occurs.
"""

from bpdecode.noise._circuit import si1000, uniform
from bpdecode.noise._names import by_name
from bpdecode.noise._noise import Noise
from bpdecode.noise._pauli import biased, bit_flip, depolarizing, erasure, pauli, phase_flip, phenomenological

# isort: split
# For the studies and the command line. These are not public.
from bpdecode.noise._circuit import CircuitNoise, operations
from bpdecode.noise._names import NOISE_MODELS
from bpdecode.noise._pauli import Erasure

__all__ = [
    "Noise",
    "biased",
    "bit_flip",
    "by_name",
    "depolarizing",
    "erasure",
    "pauli",
    "phase_flip",
    "phenomenological",
    "si1000",
    "uniform",
]
