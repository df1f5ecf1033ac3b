"""Tensors that are stored by their structure, so that their size does not grow with their degree."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bpdecode._basics import dense
from bpdecode.network._core._arrays import Numbers


def finite_array(name: str, values: ArrayLike) -> Numbers:
    """A float64 or complex128 copy of `values`, which must be finite numbers."""
    try:
        array = np.asarray(dense(values))
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype} ({type(values).__name__})")
    array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)].flat[0]}")
    return array


def _weights(values: ArrayLike) -> Numbers:
    weights = finite_array("weights", values)
    if weights.ndim != 1 or len(weights) == 0:
        raise ValueError(f"weights must be a vector with at least one entry, not of shape {weights.shape}")
    return weights


class CopyTensor:
    """A variable: `weights[i]` where every leg has the value i, and 0 elsewhere.

    It has as many legs as it is given labels, each of dimension `len(weights)`.

    Args:
        weights: real or complex `[dimension]`.
    """

    def __init__(self, weights: ArrayLike = (1.0, 1.0)) -> None:
        self.weights = _weights(weights)

    def __repr__(self) -> str:
        return f"CopyTensor({self.weights.tolist()})"


class ParityTensor:
    """A factor on binary legs: `weights[0]` where an even number of them are 1, and `weights[1]` elsewhere.

    With `masks`, it depends on several parities at once: its entry is `weights[g]`, where g is the exclusive or
    of the masks of the legs that are 1. A qubit's factor over I, X, Z and Y has four weights.

    Args:
        weights: real or complex `[2**parities]`. The default is a hard parity check.
        masks: an integer below `len(weights)` for each leg. It may be left out if there are two weights.
    """

    def __init__(self, weights: ArrayLike = (1.0, 0.0), *, masks: Sequence[int] | None = None) -> None:
        self.weights = _weights(weights)
        states = len(self.weights)
        if states & (states - 1):
            raise ValueError(f"a parity tensor needs a power of two of weights, not {states}")
        if masks is None and states != 2:
            raise ValueError(f"a parity tensor with {states} weights needs masks, one for each leg")
        if masks is not None and not all(isinstance(m, int | np.integer) and 0 <= m < states for m in masks):
            raise ValueError(f"masks must be integers from 0 to {states - 1}, not {masks!r}")
        self.masks = None if masks is None else tuple(int(mask) for mask in masks)

    def __repr__(self) -> str:
        return f"ParityTensor({self.weights.tolist()}, masks={self.masks})"


Tensor = Numbers | CopyTensor | ParityTensor


def checked_tensor(name: str, tensor: ArrayLike | CopyTensor | ParityTensor) -> Tensor:
    """A valid copy. A structured tensor is built anew, since its attributes may have been changed."""
    if isinstance(tensor, CopyTensor):
        return CopyTensor(tensor.weights)
    if isinstance(tensor, ParityTensor):
        return ParityTensor(tensor.weights, masks=tensor.masks)
    return finite_array(name, tensor)


def stored_entries(tensor: Tensor) -> Numbers:
    """A dense tensor's entries in C order, or another's weights."""
    return tensor.ravel() if isinstance(tensor, np.ndarray) else tensor.weights


def leg_masks(tensor: Tensor, degree: int) -> tuple[int, ...]:
    if not isinstance(tensor, ParityTensor):
        return (0,) * degree
    return (1,) * degree if tensor.masks is None else tensor.masks


def shape_of(tensor: Tensor, degree: int) -> tuple[int, ...]:
    """The tensor's shape, taking `degree` where its structure leaves that open."""
    if isinstance(tensor, CopyTensor):
        return (len(tensor.weights),) * degree
    if isinstance(tensor, ParityTensor):
        return (2,) * len(leg_masks(tensor, degree))
    return tensor.shape


class Trace(NamedTuple):
    """A tensor of this degree, and two of its legs that are joined to each other."""

    tensor: Tensor
    degree: int
    first: int
    second: int

    def adjoint(self, gradient: Numbers) -> Numbers:
        """The derivative by the tensor's entries or weights, from that by those of its trace."""
        tensor, degree, first, second = self
        if isinstance(tensor, CopyTensor):
            return gradient
        if isinstance(tensor, ParityTensor):
            masks = leg_masks(tensor, degree)
            return gradient + gradient[np.arange(len(gradient)) ^ masks[first] ^ masks[second]]
        return np.moveaxis(np.multiply.outer(gradient, np.eye(tensor.shape[first])), (-2, -1), (first, second))


def without_traces(tensor: Tensor, labels: list[Hashable]) -> tuple[Tensor, list[Trace]]:
    """Joins the legs that share a label, and removes those from `labels`."""
    traces = []
    while len(set(labels)) < len(labels):
        first, second = next((labels.index(label), i) for i, label in enumerate(labels) if labels.index(label) < i)
        traces.append(Trace(tensor, len(labels), first, second))
        tensor = traced(*traces[-1])
        del labels[second], labels[first]
    return tensor, traces


def traced(tensor: Tensor, degree: int, first: int, second: int) -> Tensor:
    """The tensor with two of its legs joined to each other."""
    if isinstance(tensor, CopyTensor):
        return tensor
    if isinstance(tensor, ParityTensor):
        masks = leg_masks(tensor, degree)
        flipped = tensor.weights[np.arange(len(tensor.weights)) ^ masks[first] ^ masks[second]]
        others = [mask for leg, mask in enumerate(masks) if leg not in (first, second)]
        return ParityTensor(tensor.weights + flipped, masks=others)
    return finite_array("a trace", np.trace(tensor, axis1=first, axis2=second))
