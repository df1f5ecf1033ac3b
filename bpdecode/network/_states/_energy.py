"""Sums of local terms."""

import collections
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bpdecode.network._core import finite_array
from bpdecode.network._observables import Expectation, Options, real_if_close

Terms = Mapping[Any, Any] | Iterable[Any]


def listed_terms(terms: Terms) -> list[tuple[complex, Any, Any]]:
    """Each term's coefficient, its matrix or product, and where a matrix acts."""
    terms = getattr(terms, "terms", terms)
    if isinstance(terms, Mapping):
        if any(isinstance(operator, Mapping) for operator in terms.values()):
            raise TypeError("a mapping of terms takes sites to matrices; give products in a list")
        return [(1.0, operator, where) for where, operator in terms.items()]
    if not isinstance(terms, Iterable) or isinstance(terms, str | np.ndarray):
        raise TypeError(f"terms must be a mapping from sites to matrices, or a list of products, not {terms!r}")
    listed = []
    for number, term in enumerate(terms):
        pair = (1.0, term) if isinstance(term, Mapping) else term
        if not (
            isinstance(pair, Sequence) and len(pair) == 2 and np.ndim(pair[0]) == 0 and isinstance(pair[1], Mapping)
        ):
            raise TypeError(f"term {number} must be {{site: matrix, ...}} or a coefficient and that, not {term!r}")
        listed.append((finite_array(f"the coefficient of term {number}", pair[0]).item(), pair[1], None))
    return listed


def summed(
    factors: Sequence[complex], measurements: Sequence[Callable[[Options, int], Expectation]], options: Options
) -> Expectation:
    """Measures each term, and warns once of each kind of trouble."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        results = [measure(options, 1) for measure in measurements]
    for category, count in collections.Counter(warning.category for warning in seen).items():
        first = next(warning.message for warning in seen if warning.category is category)
        warnings.warn(f"in {count} of {len(results)} terms: {first}", category, stacklevel=3)

    weights = sorted({weight for result in results for weight in result.terms})
    rows = [[result.bp_value, *(result.terms.get(weight, 0.0) for weight in weights)] for result in results]
    bp_value, *terms = real_if_close(np.array(factors) @ np.array(rows)).tolist()
    errors = [
        abs(factor) * result.error_estimate if factor else 0.0 for factor, result in zip(factors, results, strict=True)
    ]
    worst = results[int(np.argmax(errors))]
    return Expectation(
        value=bp_value + sum(terms),
        bp_value=bp_value,
        vacuum=worst.vacuum,
        expansion=worst.expansion,
        order=max(result.order for result in results),
        terms=dict(zip(weights, terms, strict=True)),
        error_estimate=math.fsum(errors),
        error_condition=worst.error_condition,
        converged=all(result.converged for result in results),
    )
