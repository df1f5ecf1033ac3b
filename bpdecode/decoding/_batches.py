"""A batch's priors and answers, in parts."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, updated
from bpdecode.decoding._results import SoftBatch

Reals = NDArray[np.float64]
Priors: TypeAlias = Reals | scipy.sparse.csr_array | None  # dense `[1 or shots, errors]`, updates, or the model's
Answers = tuple[NDArray[Any], ...]  # each with a row a shot

_DENSE_PRIORS_A_CHUNK = 1 << 23
_SPARSE_PRIORS_A_CHUNK = 1 << 27  # were every herald to fire
_LEAST_CHUNK = 64


def in_chunks(answer: Callable[[slice], Answers], shots: int, errors: int, *, dense: bool) -> Answers:
    """Answers a batch in parts, whose priors take bounded memory."""
    size = max(_LEAST_CHUNK, (_DENSE_PRIORS_A_CHUNK if dense else _SPARSE_PRIORS_A_CHUNK) // max(errors, 1))
    if shots <= size:
        return answer(slice(None))
    parts = [answer(slice(first, first + size)) for first in range(0, shots, size)]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def either(chosen: NDArray[np.bool_], of_chosen: Callable[[], Answers], of_rest: Callable[[], Answers]) -> Answers:
    """Answers some shots in one way and the rest in another. A way that has no shot is not called."""
    if chosen.all() or not chosen.any():
        return of_chosen() if chosen.any() else of_rest()
    places = np.argsort(np.argsort(chosen, kind="stable"))
    return tuple(np.concatenate(pair)[places] for pair in zip(of_rest(), of_chosen(), strict=True))


def rows_of(priors: Any, rows: slice | NDArray[Any]) -> Any:
    """The priors of some of the shots, which a slice, a mask or indices choose."""
    is_shared = priors is None or (isinstance(priors, np.ndarray) and len(priors) == 1)
    is_all = rows == slice(None) if isinstance(rows, slice) else rows.dtype == bool and rows.all()
    return priors if is_shared or is_all else priors[rows]


def dense(priors: Priors, model: ErrorModel) -> Reals | None:
    """Updates as whole rows."""
    return priors if priors is None or isinstance(priors, np.ndarray) else updated(model.priors, priors)


def fields_of(batch: SoftBatch) -> Answers:
    return tuple(getattr(batch, field.name) for field in dataclasses.fields(batch))
