"""The Ising model on the square and cubic lattices: its tensor network, and the known results to check it by.

`BETA_CRITICAL` is the inverse temperature of the square lattice's transition, and `BETA_BP` that of BP's on it.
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
from bpdecode.ising._lattice import cubic_lattice, square_lattice
from bpdecode.ising._series import CUBIC_BETA_CRITICAL, cubic_series_log_z

__all__ = [
    "BETA_BP",
    "BETA_CRITICAL",
    "cubic_lattice",
    "cubic_series_log_z",
    "exact_correlation",
    "exact_log_z",
    "onsager_energy",
    "onsager_log_z",
    "onsager_specific_heat",
    "square_lattice",
    "yang_magnetisation",
]
