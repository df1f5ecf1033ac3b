"""Stabilizer codes: the usual families, and any code of your own matrices or Pauli strings."""

from bpdecode.models._code import Code
from bpdecode.models._constructions import classical, css, hypergraph_product, stabilizer
from bpdecode.models._families import bivariate_bicycle, color, repetition, rotated_surface, toric
from bpdecode.models._matrix_files import read_matrix
from bpdecode.models._names import code_by_name as by_name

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
