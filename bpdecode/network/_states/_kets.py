"""A state's kets, and the network of its norm: fused where the bonds are small, and implicit otherwise."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import linalg

from bpdecode._native import Lists, offsets
from bpdecode.network._bp import DegenerateVacuumError
from bpdecode.network._core import (
    DENSE,
    MAX_DENSE_ENTRIES,
    Defaults,
    Graph,
    Ints,
    Layout,
    Numbers,
    Reals,
    TensorNetwork,
    facing,
    wire,
)
from bpdecode.network._loops import default_table
from bpdecode.network._states._basis import narrowed
from bpdecode.network._states._pieces import Blocks, Contractor
from bpdecode.network._states._site import Site
from bpdecode.network._states._sweeps import DENSITIES, EVERY, ONWARD, RAW, Stack, room_for, visit

MAX_FUSED_ENTRIES = 1 << 14  # of one site. Up to here the engine's own kernels are quicker
_TOLERANCE = 1e-10  # long sums of products leave more rounding than the engine's default allows
_CHEAP_JUNCTION = 1 << 22  # entries where three bonds of a loop meet
_STEP, _RESPONSE_TOLERANCE = 1e-8, 1e-6
_FAR = 1e-3


class Kets:
    """Sites whose kets lie in one flat array. They are the `Implicit` tensors of a norm, with operators as entries."""

    def __init__(self, entries: Numbers, places: Ints, sites: list[Site], *, shared: bool = False) -> None:
        self._entries, self._places, self.sites = entries, places, sites
        self._recent = self.blocks() if shared else None

    @classmethod
    def of(cls, arrays: list[Numbers], labels: list[list[Hashable]]) -> tuple["Kets", float]:
        """Empties a list of arrays whose last leg is physical. Returns the log of the factor taken out of them too."""
        is_complex = any(narrowed(array).dtype.kind == "c" for array in arrays)
        start = offsets(np.array([array.size for array in arrays], np.int64))
        entries, sites, seen, logs = np.empty(start[-1], complex if is_complex else float), [], set(), []
        arrays.reverse()
        for number, row in enumerate(labels):
            array = np.moveaxis(arrays.pop(), -1, 0)
            ket, scale = entries[start[number] : start[number + 1]].reshape(array.shape), np.abs(array).max() or 1.0
            np.divide(array if is_complex else array.real, scale, out=ket)
            signs = 1, *(-1 if label in seen else 1 for label in row)
            sites.append(Site(ket, tuple(sign * is_complex for sign in signs)))
            seen.update(row)
            logs.append(math.log(scale))
        return cls(entries, np.column_stack([start[:-1], start[1:]]), sites), math.fsum(logs)

    def norm(self, labels: list[list[Hashable]], gauges: Mapping[Hashable, Reals]) -> TensorNetwork:
        """The network of <state|state>. BP starts from the gauges, on the bonds that have any."""
        widths = np.array([width for site in self.sites for width in site.ket.shape[1:]], np.int64)
        legs = [label for row in labels for label in row]
        if all(_fused_size(site) <= MAX_FUSED_ENTRIES for site in self.sites):
            network = TensorNetwork.from_arrays(map(self.dense, range(len(self.sites))), labels)
        else:
            numbering = {label: number for number, label in enumerate(legs)}
            layout, graph = wire(
                kinds=np.full(len(self.sites), DENSE),
                degrees=np.array([len(row) for row in labels]),
                sizes=np.array([len(site.ket) ** 2 for site in self.sites]),
                labels=np.array([numbering[label] for label in legs], np.int64),
                dimensions=widths**2,
                masks=np.zeros(len(legs), np.int64),
            )
            defaults = Defaults(order=_ceiling(graph, int(widths.max(initial=1))), tolerance=_TOLERANCE, newton=False)
            network = TensorNetwork._from_layout(
                layout, graph, np.concatenate(self.identities), labels=legs, defaults=defaults
            )
            network._implicit = self
        # Positive definite messages stay so. These lean the same way everywhere, to break a symmetry without domains.
        leaning = {width: np.diag(np.linspace(1, 0.8, width)).ravel() + 0.1 for width in set(widths.tolist())}
        starts = [
            np.diag(gauges[label]).ravel() if label in gauges else leaning[width]
            for label, width in zip(legs, widths.tolist(), strict=True)
        ]
        network._start = np.concatenate([np.zeros(0), *starts])
        return network

    def __reduce__(self) -> tuple[object, ...]:
        """Pickles each ket once, and not again as a view."""
        return _restored, (self._entries, self._places, [(site.ket.shape, site.signs) for site in self.sites])

    @cached_property
    def identities(self) -> list[Numbers]:
        return [np.eye(len(site.ket)).ravel() for site in self.sites]

    def blocks(self) -> Blocks:
        return Blocks(self._entries.nbytes)

    def dense(self, tensor: int) -> Numbers:
        if _fused_size(self.sites[tensor]) > MAX_DENSE_ENTRIES:
            raise ValueError(
                f"tensor {tensor} with its conjugate has over {MAX_DENSE_ENTRIES:,} entries, the limit. "
                "The state's own methods keep the two apart"
            )
        return self.sites[tensor].fused(self.identities[tensor])

    def take(self, tensors: list[int]) -> "Kets":
        """A patch lives in one vacuum, so its pieces can share their blocks from call to call."""
        return Kets(self._entries, self._places[tensors], [self.sites[tensor] for tensor in tensors], shared=True)

    def iterate(
        self, layout: Layout, schedule: Ints, messages: Numbers, done: int, limit: int, damping: float, tolerance: float
    ) -> tuple[int, float]:
        """A message against the sweep is replaced before it is read, so only a sweep that may be last sends it."""
        if messages.dtype.kind == "c":
            raise ValueError("the start of a state with large bonds must be real, as its messages are")
        room, residual, mode, turns = self._room(layout), math.inf, ONWARD, np.argsort(schedule)
        while done < limit and not (residual <= tolerance and mode == EVERY):
            mode = EVERY if residual <= tolerance or done == limit - 1 else ONWARD
            way = (turns, schedule) if done % 2 else (-turns, schedule[::-1].copy())
            residual, done = visit(layout, self._stack, *way, mode, damping, messages, *room), done + 1
        return done, residual

    def far_start(self, layout: Layout, messages: Numbers) -> Numbers:
        """Nearly the inverse of each opposite message. It is positive, as BP need not settle from any other."""
        against, sizes, start = messages[facing(layout)].real, np.diff(layout.message_start), np.empty(len(messages))
        for size in np.unique(sizes).tolist():
            places, width = layout.message_start[:-1][sizes == size, None] + np.arange(size), math.isqrt(size)
            stack = against[places].reshape(-1, width, width)
            values, vectors = np.linalg.eigh(narrowed((1 + 1j) * stack + (1 - 1j) * stack.mT))
            values = np.linspace(1, 0.8, width) / (np.abs(values) / np.abs(values).max(axis=1, keepdims=True) + _FAR)
            inverses = (vectors * values[:, None]) @ vectors.conj().mT
            start[places] = (inverses.real + inverses.imag).reshape(-1, size)
        return start

    def local_values(self, layout: Layout, entries: Numbers, messages: Numbers) -> Numbers:
        count = len(layout.kinds)
        products = self._sent(layout, messages, DENSITIES)[1] * entries
        return np.add.reduceat(products[: layout.entry_start[count]], layout.entry_start[:count])

    def piece_values(
        self, layout: Layout, entries: Numbers, messages: Numbers, local: Numbers, bonds: Lists, *, excited: bool
    ) -> Numbers:
        operators = [narrowed(part) for part in np.split(entries, layout.entry_start[1 : len(self.sites) + 1])]
        contractor = Contractor(self.sites, layout, operators, messages, local, excited=excited)
        plans, recent = [contractor.plan(row) for row in _rows(bonds)], self._recent or self.blocks()
        return np.array([contractor.value(steps, recent) for steps in plans], entries.dtype)

    def gradient(self, layout: Layout, messages: Numbers, bonds: Lists, seeds: Numbers, *, excited: bool) -> Numbers:
        """By each site's operator, which makes it that site's density matrix."""
        densities, sizes = self._sent(layout, messages, DENSITIES)[1], np.diff(layout.entry_start)
        local = np.add.reduceat(densities * np.concatenate(self.identities), layout.entry_start[:-1])
        contractor = Contractor(self.sites, layout, self.identities, messages, local, excited=excited)
        direct, sources, shares = np.zeros_like(densities), np.zeros_like(messages), np.ones(len(local))
        for row, seed in zip(_rows(bonds), seeds.real.tolist(), strict=True):
            steps = contractor.plan(row)
            value = contractor.add_adjoints(steps, seed, direct, sources)
            shares[[step.site for step in steps if step.site >= 0]] -= seed * value
        response = self._response(layout, messages, local, sources)
        return direct + (densities * np.repeat(shares, sizes) + response) / np.repeat(local, sizes)

    def _response(self, layout: Layout, messages: Reals, local: Reals, sources: Reals) -> Reals:
        """What the sources add to each site's raw density matrix, once the linearised BP equations have spread them."""
        against, sizes = facing(layout), np.diff(layout.message_start)
        divisors = np.repeat(local[layout.owner], sizes)

        def received(sent: Reals) -> Reals:
            overlaps = np.add.reduceat(sent * messages, layout.message_start[:-1])
            return (sent - np.repeat(overlaps, sizes) * messages[against])[against]

        def slopes(change: Reals) -> list[Reals]:
            step = _STEP / (np.abs(change).max() or 1.0)
            moved = self._sent(layout, messages + step * change, RAW)
            return [(one - other) / step for one, other in zip(moved, rest, strict=True)]

        if not sources.any():
            return np.zeros(layout.entry_start[-1])
        rest = self._sent(layout, messages, RAW)
        residual = np.linalg.norm(received(rest[0] / divisors))  # BP's own, beyond which there is nothing to gain
        system = linalg.LinearOperator(
            (len(messages),) * 2, lambda change: change - received(slopes(change)[0] / divisors), dtype=float
        )
        change, failed = linalg.gmres(
            system, received(sources), rtol=_RESPONSE_TOLERANCE, atol=max(residual, 1e-12), restart=30, maxiter=10
        )
        if failed:
            raise DegenerateVacuumError(
                "BP's fixed point is critical: its messages respond without bound, so the series has no derivative. "
                "Take expectation, which sums the strings up to the order"
            )
        return slopes(change)[1]

    def _sent(self, layout: Layout, messages: Numbers, mode: int) -> tuple[Reals, Reals]:
        sites, room = np.arange(len(layout.kinds)), self._room(layout)
        visit(layout, self._stack, sites, sites, mode, 0.0, np.ascontiguousarray(messages.real), *room)
        return room[0], room[1]

    def _room(self, layout: Layout) -> tuple[Reals, Reals, Numbers, Numbers]:
        return np.zeros(layout.message_start[-1]), np.zeros(layout.entry_start[-1]), *room_for(self._stack)

    @cached_property
    def _stack(self) -> Stack:
        signs = np.array([sign for site in self.sites for sign in site.signs])
        mixes = np.column_stack([1 - 1j * signs, 1 + 1j * signs]) / 2 if signs.any() else np.outer(signs + 1.0, [1, 0])
        widths = np.array([width for site in self.sites for width in site.ket.shape], np.int64)
        return Stack(
            self._entries, self._places, offsets(np.array([site.ket.ndim for site in self.sites])), widths, mixes
        )


def _restored(entries: Numbers, places: Ints, forms: Sequence[tuple[tuple[int, ...], tuple[int, ...]]]) -> Kets:
    sites = [Site(entries[a:b].reshape(shape), signs) for (a, b), (shape, signs) in zip(places, forms, strict=True)]
    return Kets(entries, places, sites)


def _ceiling(graph: Graph, width: int) -> int | None:
    """The default order where only rings are cheap, unless the engine's own stops at the lightest loops anyway."""
    if width**6 <= _CHEAP_JUNCTION or not graph.full_order:
        return None
    table = default_table(graph)
    return lightest if (lightest := min(table.loop_counts, default=table.order)) < table.order else None


def _fused_size(site: Site) -> int:
    return (site.ket.size // len(site.ket)) ** 2


def _rows(bonds: Lists) -> list[list[int]]:
    return [bonds.items[first:last].tolist() for first, last in zip(bonds.start[:-1], bonds.start[1:], strict=True)]
