"""Turns quimb's states, in whatever form a circuit or a simple update leaves them, into one ket for each site."""

import collections
import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bpdecode.network._core import MAX_DENSE_ENTRIES, Numbers, Reals, finite_array

_SMALL_VECTOR = 1 << 14  # amplitudes, up to which a circuit is simply contracted


class Parts(NamedTuple):
    """The arguments of `from_arrays`, the gauges that the arrays have absorbed, and the log of a further factor."""

    arrays: list[Numbers]
    labels: list[list[Hashable]]
    sites: list[Hashable]
    gauges: dict[Hashable, Reals]
    log_factor: float


class _Tensor(NamedTuple):
    data: Numbers
    indices: tuple[Hashable, ...]
    sites: tuple[Hashable, ...] = ()  # those whose tags it has


def parts_of(state: Any, gauges: Mapping[Hashable, Any] | None) -> Parts:
    state, gauges = _unwrapped(state, gauges)
    sites = [
        site for site in state.sites if state.site_ind(site) in state.ind_map or state.site_tag(site) in state.tag_map
    ]
    physical = {state.site_ind(site): site for site in sites}
    for index, site in physical.items():
        if index not in state.ind_map:
            raise ValueError(f"site {site!r} lacks its physical index {index!r}")
    if loose := [index for index in state.outer_inds() if index not in physical]:
        raise ValueError(f"the state has the open index {loose[0]!r}, which is the physical index of no site")
    tagged = {state.site_tag(site): site for site in sites}
    tensors = [
        _Tensor(_array(f"tensor {number}", one.data), one.inds, tuple(tagged[tag] for tag in one.tags if tag in tagged))
        for number, one in enumerate(state.tensors)
    ]
    tensors, absorbed = _with_gauges(tensors, gauges, physical)
    groups = _groups(tensors, physical)
    if any(len(group) != 1 for group in groups.values()):
        widths = _widths(itertools.chain(*groups.values()))
        sizes = [math.prod(widths[index] for index in kept) for kept in _kept(groups, physical).values()]
        if math.prod(widths[index] for index in physical) <= min(max(_SMALL_VECTOR, sum(sizes)), MAX_DENSE_ENTRIES):
            groups, absorbed = _groups([_contracted(tensors, list(physical))], physical), {}
        elif max(sizes) > MAX_DENSE_ENTRIES:
            raise ValueError(
                f"the gates on site {sites[sizes.index(max(sizes))]!r} make a tensor of over {MAX_DENSE_ENTRIES:,} "
                "entries, the limit. Truncate the bonds as you go, with quimb's CircuitPEPSSimpleUpdate or CircuitMPS"
            )
    kept = _kept(groups, physical)
    kets = {site: _contracted(group, kept[site]) for site, group in groups.items()}
    arrays, labels, gauges = _with_single_bonds(_without_hyper_indices(kets, physical), physical, absorbed)
    return Parts(arrays, labels, sites, gauges, float(state.exponent) * math.log(10))


def _unwrapped(state: Any, gauges: Mapping[Hashable, Any] | None) -> tuple[Any, Mapping[Hashable, Any]]:
    """The network inside a circuit or a simple update, with its gauges."""
    if gauges is not None and not isinstance(gauges, Mapping):
        raise TypeError(f"gauges must be a mapping from indices to vectors, not {type(gauges).__name__}")
    if hasattr(state, "get_state") and hasattr(state, "gauges"):
        if gauges is not None:
            raise ValueError(f"a {type(state).__name__} has its own gauges, so pass no others")
        state, gauges = state.get_state(absorb_gauges="return")
    elif not hasattr(state, "ind_map"):
        state = next((getattr(state, name) for name in ("psi", "state", "pt") if hasattr(type(state), name)), state)
    if not all(hasattr(state, name) for name in ("site_ind", "site_tag", "ind_map")):
        raise TypeError(f"state must be a quimb state with sites, such as a PEPS, not {type(state).__name__}")
    return state, gauges or {}


def _array(name: str, data: Any) -> Numbers:
    """Makes no copy of a NumPy array, which `from_arrays` goes on to check."""
    return np.asarray(data) if isinstance(data, np.ndarray) else finite_array(name, data)


def _widths(tensors: Iterable[_Tensor]) -> dict[Hashable, int]:
    return {index: width for one in tensors for index, width in zip(one.indices, one.data.shape, strict=True)}


def _with_gauges(
    tensors: list[_Tensor], given: Mapping[Hashable, Any], physical: Mapping[Hashable, Any]
) -> tuple[list[_Tensor], dict[Hashable, Reals]]:
    """Shares each gauge among the tensors of its index. A positive vector that sits on a bond is a gauge too."""
    widths = _widths(tensors)
    if given and not any(index in widths for index in given):
        raise ValueError("no gauge is named by an index of this state, so they belong to another")
    gauges = {index: finite_array(f"gauges[{index!r}]", given[index]) for index in widths if index in given}
    for index, gauge in gauges.items():
        if gauge.shape != (widths[index],) or gauge.imag.any() or gauge.real.min() < 0 or not gauge.any():
            raise ValueError(f"gauges[{index!r}] must be {widths[index]} singular values, not {given[index]!r}")
        gauges[index] = gauge.real
    uses, rest = collections.Counter(index for one in tensors for index in one.indices), []
    for one in tensors:
        on_bond = len(one.indices) == 1 and uses[one.indices[0]] == 3 and one.indices[0] not in physical
        if on_bond and not one.data.imag.any() and one.data.real.min() >= 0 and one.data.any():
            gauges[one.indices[0]] = gauges.get(one.indices[0], 1.0) * one.data.real.astype(np.float64)
            uses[one.indices[0]] -= 1
        else:
            rest.append(one)
    for number, (data, indices, sites) in enumerate(rest):
        if any(index in gauges for index in indices):
            shares = np.ones(())
            for index in indices:
                shares = np.multiply.outer(shares, gauges[index] ** (1 / uses[index]) if index in gauges else [1.0])
            rest[number] = _Tensor(data * shares, indices, sites)
    return rest, gauges


def _groups(tensors: list[_Tensor], physical: Mapping[Hashable, Hashable]) -> dict[Hashable, list[_Tensor]]:
    """Each site's tensors. One that has no site of its own joins a neighbour's."""
    groups: dict[Hashable, list[_Tensor]] = {site: [] for site in physical.values()}
    homes: dict[Hashable, Hashable] = {}
    waiting = [piece for number, one in enumerate(tensors) for piece in _split(one, number, physical)]
    while waiting:
        homeless = []
        for one in waiting:
            held = [physical[index] for index in one.indices if index in physical]
            if choices := held or one.sites or [homes[index] for index in one.indices if index in homes]:
                groups[choices[0]].append(one)
                homes.update(dict.fromkeys(one.indices, choices[0]))
            else:
                homeless.append(one)
        if len(homeless) == len(waiting):  # a factor that no index joins to the rest
            if not groups:
                raise ValueError("the state has no site")
            homeless[0] = homeless[0]._replace(sites=(next(iter(groups)),))
        waiting = homeless
    return groups


def _split(tensor: _Tensor, number: int, physical: Mapping[Hashable, Hashable]) -> list[_Tensor]:
    """An exact chain with one physical index on each link, as a matrix product state is of a vector."""
    links: list[_Tensor] = []
    if len(set(tensor.indices)) < len(tensor.indices) and any(index in physical for index in tensor.indices):
        tensor = _contracted([tensor], list(dict.fromkeys(tensor.indices)))
    for index in [index for index in tensor.indices if index in physical][:-1]:
        own = [*links[-1].indices[-1:], index] if links else [index]
        others = [other for other in tensor.indices if other not in own]
        data = finite_array("the state", tensor.data).transpose([*map(tensor.indices.index, own + others)])
        left, values, right = np.linalg.svd(data.reshape(math.prod(data.shape[: len(own)]), -1), full_matrices=False)
        rank, bond = max(1, int(np.sum(values > 1e-15 * values[0]))), ("split", number, index)
        links.append(_Tensor(left[:, :rank].reshape(*data.shape[: len(own)], rank), (*own, bond)))
        tensor = _Tensor((values[:rank, None] * right[:rank]).reshape(rank, *data.shape[len(own) :]), (bond, *others))
    return [*links, tensor]


def _kept(groups: dict[Hashable, list[_Tensor]], physical: Mapping[Hashable, Any]) -> dict[Hashable, list[Hashable]]:
    """For each site, the indices that are physical or reach another site. Only the rest may be summed."""
    own = {site: dict.fromkeys(index for one in group for index in one.indices) for site, group in groups.items()}
    uses = collections.Counter(index for indices in own.values() for index in indices)
    return {site: [index for index in indices if index in physical or uses[index] > 1] for site, indices in own.items()}


def _contracted(tensors: list[_Tensor], output: list[Hashable]) -> _Tensor:
    if len(tensors) == 1 and list(tensors[0].indices) == output:
        return tensors[0]
    if not tensors:
        return _Tensor(np.ones(()), ())
    from quimb.tensor import array_contract

    arrays = [finite_array("the state", one.data) for one in tensors]
    return _Tensor(np.asarray(array_contract(arrays, [one.indices for one in tensors], tuple(output))), tuple(output))


def _without_hyper_indices(
    kets: dict[Hashable, _Tensor], physical: Mapping[Hashable, Hashable]
) -> dict[Hashable, _Tensor]:
    """Where an index is on too many sites, one of them keeps it, and passes a copy to each of the others."""
    holders = collections.defaultdict(list)
    for site, ket in kets.items():
        for index in ket.indices:
            holders[index].append(site)
    for index, sites in holders.items():
        if index in physical or len(sites) < 3:  # every tensor with a physical index is on that index's site
            continue
        data, indices, _ = kets[sites[0]]
        axis = indices.index(index)
        for copy, site in enumerate(sites[2:]):
            shape = [data.shape[axis] if at in (axis, data.ndim) else 1 for at in range(data.ndim + 1)]
            if data.size * data.shape[axis] > MAX_DENSE_ENTRIES:
                raise ValueError(f"the index {index!r} is on {len(sites)} sites, too many for one tensor to join")
            data, indices = data[..., None] * np.eye(data.shape[axis]).reshape(shape), (*indices, (index, copy))
            renamed = tuple((index, copy) if other == index else other for other in kets[site].indices)
            kets[site] = _Tensor(kets[site].data, renamed)
        kets[sites[0]] = _Tensor(data, indices)
    return kets


def _with_single_bonds(
    kets: dict[Hashable, _Tensor], physical: Mapping[Hashable, Hashable], gauges: dict[Hashable, Reals]
) -> tuple[list[Numbers], list[list[Hashable]], dict[Hashable, Reals]]:
    """Makes one bond of all that join two sites, which BP would take for short loops. It has the first one's label."""
    ends, between = collections.defaultdict(list), collections.defaultdict(list)
    for site, ket in kets.items():
        for index in ket.indices:
            ends[index].append(site)
    for index, sites in ends.items():
        between[tuple(sites)].append(index)
    bundles = {indices[0]: indices for sites, indices in between.items() if len(sites) == 2}
    arrays, labels = [], []
    for own, (data, indices, _) in zip(physical, kets.values(), strict=True):
        labels.append([index for index in indices if index in bundles])
        axes = [[*map(indices.index, bundle)] for bundle in (*map(bundles.__getitem__, labels[-1]), [own])]
        shape = [math.prod(data.shape[axis] for axis in group) for group in axes]
        arrays.append(data.transpose([axis for group in axes for axis in group]).reshape(shape))
    joined: dict[Hashable, Any] = {
        label: functools.reduce(np.multiply.outer, map(gauges.__getitem__, bundle)).ravel()
        for label, bundle in bundles.items()
        if all(index in gauges for index in bundle)
    }
    return arrays, labels, joined
