"""The tensor network, and the ways to build one."""

import collections
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bpdecode._basics import whole_number
from bpdecode.network._core._arrays import Numbers, Reals
from bpdecode.network._core._graph import Graph
from bpdecode.network._core._implicit import Implicit
from bpdecode.network._core._layout import COPY, DENSE, PARITY, Layout, wire
from bpdecode.network._core._options import Defaults
from bpdecode.network._core._tensors import (
    CopyTensor,
    ParityTensor,
    Tensor,
    Trace,
    checked_tensor,
    leg_masks,
    shape_of,
    stored_entries,
    without_traces,
)

TensorLike = ArrayLike | CopyTensor | ParityTensor

MAX_DENSE_ENTRIES = 1 << 26


class TensorNetwork:
    """A closed tensor network: every leg is joined to one other, so that it contracts to a number Z.

    Build one with `from_arrays`, `from_networkx` or `from_quimb`. It does not change afterwards.
    """

    _layout: Layout
    _graph: Graph
    _given: Numbers  # the tensors' entries or weights, end to end
    _scales: Reals  # each tensor's largest magnitude
    _entries: Numbers  # each tensor divided by that, which may underflow
    _log_factor: float  # a further term of log Z, which belongs to no tensor
    _labels: Sequence[Hashable]  # one a leg
    _start: Numbers | None
    _rival_starts: Sequence[Numbers] | None  # where all other stable fixed points lie, if the model knows
    _defaults: Defaults
    _traces: dict[int, list[Trace]]  # those that were taken of the given tensors
    _implicit: Implicit | None = None
    _parts: Sequence[tuple[float, "TensorNetwork"]] = ()  # networks that suit BP better, of which Z is this combination

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("build a TensorNetwork with TensorNetwork.from_arrays, from_networkx or from_quimb")

    @classmethod
    def _from_layout(
        cls,
        layout: Layout,
        graph: Graph,
        entries: Numbers,
        *,
        labels: Sequence[Hashable] | None = None,
        log_scale: float = 0.0,
        start: Numbers | None = None,
        rival_starts: Sequence[Numbers] | None = None,
        defaults: Defaults | None = None,
    ) -> "TensorNetwork":
        network = object.__new__(cls)
        scales = np.maximum.reduceat(_magnitudes(entries), layout.entry_start[:-1])
        scales[scales == 0] = 1.0
        divisors = np.repeat(scales, np.diff(layout.entry_start))
        network._given, network._entries = entries.real, entries.real / divisors
        if entries.dtype.kind == "c" and entries.imag.any():
            network._given, network._entries = entries, network._entries + 1j * (entries.imag / divisors)
        network._layout, network._graph, network._scales, network._log_factor = layout, graph, scales, log_scale
        network._start, network._rival_starts = start, rival_starts
        network._labels = layout.leg_bond.tolist() if labels is None else labels
        network._defaults, network._traces = defaults or Defaults(), {}
        return network

    @classmethod
    def from_arrays(cls, tensors: Iterable[TensorLike], indices: Iterable[Iterable[Hashable]]) -> "TensorNetwork":
        """Builds a network from tensors and the labels of their axes.

        Args:
            tensors: real or complex arrays, `CopyTensor`s or `ParityTensor`s. They are copied.
            indices: for each tensor, a hashable label for each axis. Every label occurs exactly twice, on axes
                of equal dimension. Where both are on one tensor, its trace is taken.

        Raises:
            ValueError: if a label or a shape does not fit, or an entry is not finite.
        """
        checked, labels = checked_arrays(tensors, indices)
        check_bonds(checked, labels)
        traces = {}
        for number, row in enumerate(labels):
            if len(set(row)) < len(row):
                checked[number], traces[number] = without_traces(checked[number], row)
        legs = [label for row in labels for label in row]
        numbering = {label: number for number, label in enumerate(legs)}
        entries = [stored_entries(tensor) for tensor in checked]
        degrees = [len(row) for row in labels]
        layout, graph = wire(
            kinds=np.array([kind_of(tensor) for tensor in checked], np.int64),
            degrees=np.array(degrees, np.int64),
            sizes=np.array([len(values) for values in entries], np.int64),
            labels=np.array([numbering[label] for label in legs], np.int64),
            dimensions=np.array([size for shape in map(shape_of, checked, degrees) for size in shape], np.int64),
            masks=np.array([mask for masks in map(leg_masks, checked, degrees) for mask in masks], np.int64),
        )
        network = cls._from_layout(layout, graph, np.concatenate([np.zeros(0), *entries]), labels=legs)
        network._traces = traces
        return network

    @classmethod
    def from_networkx(cls, graph: Any, tensors: Mapping[Hashable, TensorLike] | None = None) -> "TensorNetwork":
        """Builds a network with a tensor for each node and a bond for each edge.

        Tensors are numbered in the order of `graph.nodes`. A bond's label is its edge as `graph.edges` lists it:
        `(u, v)`, or `(u, v, key)` in a multigraph.

        Args:
            graph: an undirected `networkx.Graph` or `networkx.MultiGraph`.
            tensors: each node's tensor, with its axes in the order of `graph.edges(node)`; a self-loop takes two
                neighbouring axes. By default, the nodes' attribute `"tensor"`.
        """
        return cls.from_arrays(*graph_arrays(graph, tensors))

    @classmethod
    def from_quimb(cls, network: Any) -> "TensorNetwork":
        """Builds a network from a closed `quimb.tensor.TensorNetwork`, with its exponent.

        An index on three or more tensors becomes a copy tensor, placed after quimb's own tensors. Its bonds have
        the labels `(index, 0)`, `(index, 1)` and so on.
        """
        if not (hasattr(network, "tensors") and hasattr(network, "ind_map")):
            raise TypeError(f"network must be a quimb TensorNetwork, not {type(network).__name__}")
        tensors: list[TensorLike] = [tensor.data for tensor in network.tensors]
        indices = [list(tensor.inds) for tensor in network.tensors]
        places = collections.defaultdict(list)
        for row in indices:
            for axis, index in enumerate(row):
                places[index].append((row, axis))
        for index, legs in places.items():
            if len(legs) > 2:
                for number, (row, axis) in enumerate(legs):
                    row[axis] = (index, number)
                tensors.append(CopyTensor(np.ones(network.ind_size(index))))
                indices.append([(index, number) for number in range(len(legs))])
        built = cls.from_arrays(tensors, indices)
        built._log_factor = float(network.exponent) * math.log(10)
        return built

    @property
    def num_tensors(self) -> int:
        """The number of tensors."""
        return self._graph.tensors

    @property
    def num_bonds(self) -> int:
        """The number of bonds."""
        return self._graph.bonds

    @property
    def indices(self) -> list[tuple[Hashable, ...]]:
        """For each tensor, the labels of its axes."""
        start = self._layout.leg_start.tolist()
        return [tuple(self._labels[start[tensor] : start[tensor + 1]]) for tensor in range(self.num_tensors)]

    def to_arrays(self) -> tuple[list[Numbers], list[tuple[Hashable, ...]]]:
        """Dense float64 or complex128 tensors and their labels, as `from_arrays` takes them.

        They are the tensors that were given. A factor that belongs to none, as quimb's exponent, is spread evenly.
        """
        share = math.exp(self._log_factor / max(self.num_tensors, 1))
        return [share * self._dense(tensor) for tensor in range(self.num_tensors)], self.indices

    def __repr__(self) -> str:
        return f"<TensorNetwork of {self.num_tensors} tensors and {self.num_bonds} bonds, {self._entries.dtype}>"

    def _shape(self, tensor: int) -> tuple[int, ...]:
        first, last = self._layout.leg_start[tensor : tensor + 2]
        return tuple(np.diff(self._layout.message_start[first : last + 1]).tolist())

    @property
    def _explicit(self) -> "TensorNetwork":
        """The same network with its tensors stored, for a caller that replaces them or differentiates by them."""
        return self if self._implicit is None else self._stored

    @cached_property
    def _stored(self) -> "TensorNetwork":
        tensors = [self._dense(tensor) for tensor in range(self.num_tensors)]
        network = TensorNetwork.from_arrays(tensors, self.indices)
        network._log_factor, network._start = self._log_factor, self._start
        return network

    def _dense(self, tensor: int) -> Numbers:
        if self._implicit is not None:
            return self._implicit.dense(tensor)
        layout, shape = self._layout, self._shape(tensor)
        first, last = layout.leg_start[tensor : tensor + 2]
        entries = self._given[layout.entry_start[tensor] : layout.entry_start[tensor + 1]]
        if layout.kinds[tensor] == DENSE:
            return entries.reshape(shape)
        if math.prod(shape) > MAX_DENSE_ENTRIES:
            raise ValueError(f"tensor {tensor} has {len(shape)} legs, and over {MAX_DENSE_ENTRIES:,} entries if dense")
        if layout.kinds[tensor] == PARITY:
            states = np.zeros((), np.int64)
            for mask in layout.masks[first:last]:
                states = np.stack([states, states ^ mask], axis=-1)
            return np.asarray(entries[states])
        if not shape:
            return np.asarray(entries.sum())
        dense = np.zeros(shape, entries.dtype)
        dense[(np.arange(len(entries)),) * len(shape)] = entries
        return dense

    @cached_property
    def _nonnegative(self) -> bool:
        return self._implicit is None and self._given.dtype.kind == "f" and bool((self._given >= 0).all())

    @cached_property
    def _widest_bond(self) -> int:
        return int(np.diff(self._layout.message_start).max(initial=1))

    @cached_property
    def _depths(self) -> Reals:
        """For each tensor, the nats from its largest entry down to its smallest other than zero."""
        sizes = _magnitudes(self._given)
        smallest = np.minimum.reduceat(np.where(sizes > 0, sizes, math.inf), self._layout.entry_start[:-1])
        return np.maximum(np.log(self._scales) - np.log(smallest), 0.0)

    @cached_property
    def _leg_of_label(self) -> dict[Hashable, int]:
        return {label: leg for leg, label in enumerate(self._labels)}

    def _tensor(self, tensor: int) -> int:
        if whole_number("tensor", tensor, least=0) >= self.num_tensors:
            raise ValueError(f"there is no tensor {tensor} in a network of {self.num_tensors}")
        return int(tensor)

    def _leg(self, label: Hashable, tensor: int | None = None) -> int:
        """The leg of `tensor` that has this label, or either leg if there is no tensor."""
        if label not in self._leg_of_label:
            raise ValueError(f"no bond has the label {label!r}")
        leg = self._leg_of_label[label]
        for candidate in (leg, int(self._layout.opposite[leg])):
            if tensor is None or self._layout.owner[candidate] == self._tensor(tensor):
                return candidate
        raise ValueError(f"tensor {tensor} has no leg with the label {label!r}")


def require_network(network: object) -> TensorNetwork:
    if not isinstance(network, TensorNetwork):
        raise TypeError(f"network must be a bpdecode.TensorNetwork, not {type(network).__name__}")
    return network


def _magnitudes(values: Numbers) -> Reals:
    """The larger of the real and the imaginary part's size, which cannot overflow."""
    return np.maximum(np.abs(values.real), np.abs(values.imag)) if values.dtype.kind == "c" else np.abs(values)


def kind_of(tensor: Tensor) -> int:
    return COPY if isinstance(tensor, CopyTensor) else PARITY if isinstance(tensor, ParityTensor) else DENSE


def checked_arrays(
    tensors: Iterable[TensorLike], indices: Iterable[Iterable[Hashable]]
) -> tuple[list[Tensor], list[list[Hashable]]]:
    given, labels = list(tensors), [_label_list(number, row) for number, row in enumerate(indices)]
    if len(given) != len(labels):
        raise ValueError(f"there are {len(given)} tensors, but {len(labels)} tuples of labels")
    return [checked_tensor(f"tensor {number}", tensor) for number, tensor in enumerate(given)], labels


def graph_arrays(graph: Any, tensors: Mapping[Hashable, Any] | None) -> tuple[list[Any], list[list[Hashable]]]:
    """A networkx graph's tensors, and the labels of their edges."""
    import networkx

    if not isinstance(graph, networkx.Graph) or graph.is_directed():
        raise TypeError(f"graph must be an undirected networkx graph, not {type(graph).__name__}")
    tensors = networkx.get_node_attributes(graph, "tensor") if tensors is None else tensors
    for node in graph:
        if node not in tensors:
            raise ValueError(f"node {node!r} has no tensor: set its attribute 'tensor', or pass tensors")
    keys = {"keys": True} if graph.is_multigraph() else {}
    label = {way: edge for edge in graph.edges(**keys) for way in (edge, (edge[1], edge[0], *edge[2:]))}
    indices = [
        [label[edge] for edge in graph.edges([node], **keys) for _ in range(2 if edge[0] == edge[1] else 1)]
        for node in graph
    ]
    return [tensors[node] for node in graph], indices


def _label_list(number: int, row: Iterable[Hashable]) -> list[Hashable]:
    try:
        labels = list(row)
        hash(tuple(labels))
    except TypeError:
        raise TypeError(f"the indices of tensor {number} must be a tuple of hashable labels, not {row!r}") from None
    return labels


def check_bonds(tensors: list[Tensor], labels: list[list[Hashable]]) -> None:
    uses = collections.defaultdict(list)
    for number, (tensor, row) in enumerate(zip(tensors, labels, strict=True)):
        shape = shape_of(tensor, len(row))
        if len(shape) != len(row):
            raise ValueError(f"tensor {number} has shape {shape}, but {len(row)} labels: {tuple(row)!r}")
        if 0 in shape:
            raise ValueError(f"tensor {number} is empty, with shape {shape}")
        for label, dimension in zip(row, shape, strict=True):
            uses[label].append((number, dimension))
    for label, legs in uses.items():
        if len(legs) == 1:
            raise ValueError(
                f"label {label!r} is only on tensor {legs[0][0]}; a network must have no open legs (see contract_open)"
            )
        if len(legs) > 2:
            raise ValueError(f"label {label!r} is on {len(legs)} axes, not two; join them through a CopyTensor")
        (first, size), (second, other_size) = legs
        if size != other_size:
            raise ValueError(
                f"label {label!r} has dimension {size} on tensor {first}, but {other_size} on tensor {second}"
            )
