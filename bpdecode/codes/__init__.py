"""Stabilizer codes: the usual families, and any code of your own matrices or Pauli strings."""

from bpdecode.codes._code import Code
from bpdecode.codes._constructions import classical, css, hypergraph_product, stabilizer
from bpdecode.codes._families import bivariate_bicycle, color, repetition, rotated_surface, toric
from bpdecode.codes._matrix_files import read_matrix
from bpdecode.codes._names import by_name

# isort: split
# For `noise`, the studies and the command line. These are not public.
from bpdecode.codes._binary import nullspace
from bpdecode.codes._code import anticommutation
from bpdecode.codes._constructions import ClassicalCode
from bpdecode.codes._memory import memory_circuit
from bpdecode.codes._names import CODE_NAMES, FAMILIES, canonical

__all__ = [
    "Code",
    "bivariate_bicycle",
    "by_name",
    "classical",
    "color",
    "css",
    "hypergraph_product",
    "read_matrix",
    "repetition",
    "rotated_surface",
    "stabilizer",
    "toric",
]
