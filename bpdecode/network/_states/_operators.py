"""Operators and density matrices, to and from the real basis of the sites' physical legs."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bpdecode.network._core import Numbers, finite_array
from bpdecode.network._states._basis import changed, narrowed
from bpdecode.network._states._site import Site


def checked_matrix(operator: ArrayLike, size: int, name: str = "operator") -> Numbers:
    matrix = finite_array(name, operator.toarray() if hasattr(operator, "toarray") else operator)
    half = matrix.ndim // 2
    if matrix.size != size**2 or matrix.shape[:half] != matrix.shape[half:]:
        raise ValueError(f"{name} must have shape ({size}, {size}), not {matrix.shape}")
    return matrix.reshape(size, size)


def coefficients(matrix: Numbers, sites: Sequence[Site]) -> Numbers:
    """An operator in the real basis, with an axis for each site. It is real if the network stays so around it."""
    widths, count = [len(site.ket) for site in sites], len(sites)
    paired = matrix.T.reshape(widths * 2).transpose([axis + half for axis in range(count) for half in (0, count)])
    return narrowed(changed(paired, widths, [-site.signs[0] for site in sites])).reshape([w**2 for w in widths])


def density_matrices(values: Numbers, sites: Sequence[Site]) -> Numbers:
    """From the values `[..., products]` of all products of the sites' basis operators."""
    widths, count = [len(site.ket) for site in sites], len(sites)
    rows = [changed(row, widths, [-site.signs[0] for site in sites]) for row in values.reshape(-1, values.shape[-1])]
    matrices = np.transpose(rows, [0, *range(1, 2 * count, 2), *range(2, 2 * count + 1, 2)])
    return matrices.reshape(*values.shape[:-1], math.prod(widths), -1)


def as_products(operator: Numbers) -> tuple[Numbers, list[list[Numbers]]]:
    """Few products of real one-site operators, and the factors with which they sum to these `coefficients`."""
    parts = [(1, operator)] if operator.dtype.kind == "f" else [(1, operator.real), (1j, operator.imag)]
    noise = 1e-15 * np.abs(operator).max()
    terms = [(factor, product) for factor, part in parts if np.abs(part).max() > noise for product in _products(part)]
    terms = terms or [(0, [np.ones(size) for size in operator.shape])]
    return np.array([factor for factor, _ in terms]), [product for _, product in terms]


def _products(operator: Numbers) -> list[list[Numbers]]:
    """By one Schmidt decomposition after another."""
    if operator.ndim == 1:
        return [[operator]]
    left, values, right = np.linalg.svd(operator.reshape(len(operator), -1), full_matrices=False)
    return [
        [left[:, term], *rest]
        for term in np.flatnonzero(values > 1e-14 * values[0])
        for rest in _products(values[term] * right[term].reshape(operator.shape[1:]))
    ]
