"""Networks with a few open legs. Closed by vectors they have a vacuum, in which each entry is an expectation value."""

import itertools
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from bpdecode.network._core import (
    CopyTensor,
    Numbers,
    ParityTensor,
    Tensor,
    TensorLike,
    TensorNetwork,
    checked_arrays,
    leg_masks,
    shape_of,
    stored_entries,
)
from bpdecode.network._observables._expectation import checked_replacements, estimate
from bpdecode.network._observables._setting import Expectation, Options, mixture_of, setting_of
from bpdecode.network._series import around_all, report

MAX_OPEN_ENTRIES = 4096


@dataclass(frozen=True)
class OpenContraction:
    """What `contract_open` returns. The contraction is `exp(log_z) * shares.value`.

    Attributes:
        shares: an `Expectation` whose `value` is the result up to a factor, with an axis for each open leg. If no
            entry of the network is negative or complex, it sums to 1.
        log_z: the logarithm of that factor.
        log_z_error: the error estimate of `log_z`.
    """

    shares: Expectation
    log_z: float | complex
    log_z_error: float

    @property
    def array(self) -> Numbers:
        """The contraction itself, which may overflow where `log_z` does not."""
        return np.exp(self.log_z) * self.shares.value

    @property
    def error_estimate(self) -> float:
        """The likely error of the worst entry of `array`, from those of `shares` and of `log_z`."""
        largest = float(np.abs(self.shares.value).max())
        error = self.shares.error_estimate + (
            largest * math.expm1(self.log_z_error) if self.log_z_error < 700 else math.inf
        )
        return error if error in (0, math.inf) else float(np.exp(self.log_z.real)) * error


def contract_open(
    tensors: Iterable[TensorLike],
    indices: Iterable[Iterable[Hashable]],
    output: Iterable[Hashable],
    **options: Unpack[Options],
) -> OpenContraction:
    """Contracts a network that has a few open legs. Each entry of the result costs one `expectation`.

    Args:
        tensors: as for `TensorNetwork.from_arrays`.
        indices: as there, but the label of an open leg occurs once.
        output: the labels of the open legs, in the order of the result's axes. It may have up to 4,096 entries.
        **options: as for `contract`.
    """
    (checked, labels), output = checked_arrays(tensors, indices), list(output)
    owners, shape = _open_legs(checked, labels, output)
    if math.prod(shape) > MAX_OPEN_ENTRIES:
        raise ValueError(f"the open legs have shape {shape}, and the limit is {MAX_OPEN_ENTRIES:,} entries")

    def closed(number: int, vectors: list[Numbers]) -> Tensor:
        tensor, row = checked[number], list(labels[number])
        for label, owner, vector in zip(output, owners, vectors, strict=True):
            if owner == number:
                tensor = _with_vector(tensor, len(row), row.index(label), vector)
                row.remove(label)
        return tensor

    # Summing over a signed leg could cancel by symmetry, as on a singlet, where a generic vector does not.
    signed = any(values.dtype.kind == "c" or (values < 0).any() for values in map(stored_entries, checked))
    rng = np.random.default_rng(0)
    caps = [rng.uniform(0.5, 1.5, size) if signed else np.ones(size) for size in shape]
    network = TensorNetwork.from_arrays(
        [closed(number, caps) for number in range(len(checked))],
        [[label for label in row if label not in output] for row in labels],
    )
    anchors, replacements = list(dict.fromkeys(owners)), []
    for units in itertools.product(*map(np.eye, shape)):
        entry = checked_replacements(network, "output", {anchor: closed(anchor, list(units)) for anchor in anchors})
        replacements.append(list(entry.values()))
    request, vacuum = setting = setting_of(network, options)
    total, tail = around_all(mixture_of(setting, options).vacua, request)
    shares = estimate(network, [anchors], replacements, lambda flat: flat.reshape(*flat.shape[:-1], *shape), options)
    if shares.converged:
        report(tail, vacuum, request.expansion, request.table.order, stacklevel=2)
    return OpenContraction(shares, total.log_z, total.error_estimate)


def _open_legs(
    tensors: list[Tensor], labels: list[list[Hashable]], output: list[Hashable]
) -> tuple[list[int], tuple[int, ...]]:
    """The tensor and the dimension of each."""
    if not output:
        raise ValueError("output names no open leg; contract takes a closed network")
    owners, shape = [], []
    for label in output:
        legs = [(number, axis) for number, row in enumerate(labels) for axis, own in enumerate(row) if own == label]
        if len(legs) != 1 or output.count(label) > 1:
            uses = f"on {len(legs)} axes and {output.count(label)} times in output"
            raise ValueError(f"an open leg's label must be on one axis and once in output, but {label!r} is {uses}")
        number, axis = legs[0]
        if len(own := shape_of(tensors[number], len(labels[number]))) != len(labels[number]):
            raise ValueError(f"tensor {number} has shape {own}, but {len(labels[number])} labels")
        owners.append(number)
        shape.append(own[axis])
    return owners, tuple(shape)


def _with_vector(tensor: Tensor, degree: int, axis: int, vector: Numbers) -> Tensor:
    """The tensor of one leg fewer, which keeps its structure."""
    if isinstance(tensor, CopyTensor):
        return CopyTensor(tensor.weights * vector)
    if isinstance(tensor, ParityTensor):
        masks, weights = list(leg_masks(tensor, degree)), tensor.weights
        flipped = weights[np.arange(len(weights)) ^ masks.pop(axis)]
        return ParityTensor(vector[0] * weights + vector[1] * flipped, masks=masks)
    return np.tensordot(tensor, vector, (axis, 0))
