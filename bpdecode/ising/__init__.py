"""The Ising model on the square lattice: its tensor network, and the exact results to hold a contraction against.

`BETA_CRITICAL` is the inverse temperature of the true transition, and `BETA_BP` that of belief propagation's.
"""

from bpdecode.ising._exact import (
    BETA_BP,
    BETA_CRITICAL,
    exact_correlation,
    exact_log_z,
    onsager_energy,
    onsager_log_z,
    onsager_specific_heat,
    yang_magnetisation,
)
from bpdecode.ising._ferromagnet import Ferromagnet, Observable
from bpdecode.ising._figures import write_figures
from bpdecode.ising._lattice import square_lattice

__all__ = [
    "BETA_BP",
    "BETA_CRITICAL",
    "exact_correlation",
    "exact_log_z",
    "onsager_energy",
    "onsager_log_z",
    "onsager_specific_heat",
    "square_lattice",
    "yang_magnetisation",
]
