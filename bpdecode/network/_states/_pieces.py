"""Contracts loops and regions with kets and bras apart, and differentiates them."""

import collections
import math
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.linalg import blas

from bpdecode.network._core import MAX_DENSE_ENTRIES, Layout, Numbers, Reals
from bpdecode.network._states._basis import narrowed
from bpdecode.network._states._plans import MERGE, Step, plan
from bpdecode.network._states._site import Cap, Site

_LEAST_BYTES, _SMALL_BYTES = 32e6, 3e6


class Blocks:
    """The recent blocks of one vacuum, which pieces and operators share. They take about twice the kets' memory."""

    def __init__(self, ket_bytes: int) -> None:
        self._free = max(_LEAST_BYTES, 2 * ket_bytes)
        self._numbers: dict[Hashable, int] = {}
        self._blocks: collections.OrderedDict[int, Numbers] = collections.OrderedDict()

    def number(self, recipe: Hashable) -> int:
        return self._numbers.setdefault(recipe, len(self._numbers))

    def get(self, number: int) -> Numbers | None:
        if number in self._blocks:
            self._blocks.move_to_end(number)
        return self._blocks.get(number)

    def put(self, number: int, block: Numbers) -> None:
        if number not in self._blocks:
            self._blocks[number] = block
            self._free -= block.nbytes
        while self._free < 0:
            self._free += self._blocks.popitem(last=False)[1].nbytes


class Contractor:
    """Sites with an operator each, in balanced messages. Each is divided by its `local` value in the vacuum."""

    def __init__(
        self,
        sites: Sequence[Site],
        layout: Layout,
        operators: Sequence[Numbers],
        messages: Numbers,
        local: Numbers,
        *,
        excited: bool,
    ) -> None:
        self._sites, self._layout, self._operators, self._excited = sites, layout, operators, excited
        self._messages, self._local = narrowed(messages), narrowed(local)
        self._caps: dict[tuple[int, int], Cap] = {}

    def plan(self, bonds: Sequence[int], sites: Iterable[int] = (), limit: int = MAX_DENSE_ENTRIES) -> list[Step]:
        layout = self._layout
        legs = layout.half_leg.reshape(-1, 2)[list(bonds)]
        sizes = layout.message_start[legs[:, 0] + 1] - layout.message_start[legs[:, 0]]
        ends = dict(zip(bonds, map(tuple, layout.owner[legs].tolist()), strict=True))
        return plan(ends, dict(zip(bonds, sizes.tolist(), strict=True)), sites, limit)

    def value(self, steps: list[Step], recent: Blocks) -> complex:
        numbers: list[int] = []
        for site, parts, bonds in steps:
            operator = None if site == MERGE else self._operators[site].tobytes()
            numbers.append(recent.number((site, operator, bonds, self._excited, *(numbers[part] for part in parts))))
        blocks, needed = {}, {at for at, step in enumerate(steps) if not step.bonds}
        for at in reversed(range(len(steps))):
            if at in needed and (known := recent.get(numbers[at])) is not None:
                blocks[at] = known
            elif at in needed:
                needed.update(steps[at].parts)
        for at in sorted(needed - blocks.keys()):
            inputs = [blocks.pop(part) for part in steps[at].parts]
            blocks[at] = self._block(steps, steps[at], inputs)[0]
            if blocks[at].nbytes < _SMALL_BYTES:
                recent.put(numbers[at], blocks[at])
            if steps[at].site != MERGE:  # all that the next operator on this site needs
                for part, block in zip(steps[at].parts, inputs, strict=True):
                    recent.put(numbers[part], block)
        return math.prod(block.item() for block in blocks.values())

    def add_adjoints(self, steps: list[Step], seed: float, to_operators: Reals, to_messages: Reals) -> float:
        """Adds `seed` times the piece's derivatives, with the local values held fixed, and returns its value.

        Those by a message are right only for changes that leave the overlaps as they are.
        """
        blocks: list[Numbers] = []
        shadows = []
        for step in steps:
            block, removed = self._block(steps, step, [blocks[part] for part in step.parts])
            blocks.append(block)
            shadows.append(removed)
        roots = {at: blocks[at].item() for at, step in enumerate(steps) if not step.bonds}
        adjoints = {at: np.array(seed * math.prod(v for other, v in roots.items() if other != at)) for at in roots}
        for at, (site, parts, bonds) in reversed(list(enumerate(steps))):
            adjoint, block = adjoints.pop(at), blocks.pop()
            if site == MERGE:
                for part, other in (parts, parts[::-1]):
                    adjoints[part] = _merged(adjoint, bonds, blocks[other], steps[other].bonds, steps[part].bonds)
                continue
            for axis, shadow in reversed(list(enumerate(shadows[at]))):
                leg = self._leg(site, bonds[axis])
                inward, outward = self._on_leg(self._messages, leg), self._on_leg(self._messages, self._facing(leg))
                along = _along(adjoint, axis, outward)
                self._on_leg(to_messages, self._facing(leg))[:] -= _across(adjoint, axis, shadow)
                self._on_leg(to_messages, leg)[:] -= _across(block, axis, along)
                adjoint = _less_outer(np.require(adjoint, requirements="C"), axis, inward, along)
            to_parts, to_axes = self._site_adjoints(steps, steps[at], [blocks[part] for part in parts], adjoint)
            for axis, values in to_axes.items():
                if axis:
                    self._on_leg(to_messages, self._layout.leg_start[site] + axis - 1)[:] += values
                else:
                    to_operators[self._layout.entry_start[site] : self._layout.entry_start[site + 1]] += values
            adjoints.update(zip(parts, to_parts, strict=True))
        return math.prod(roots.values())

    def _block(self, steps: list[Step], step: Step, parts: list[Numbers]) -> tuple[Numbers, list[Numbers]]:
        """The step's block, and what the projector off the vacuum has taken from each of its bonds."""
        if step.site == MERGE:
            one, other = (steps[part].bonds for part in step.parts)
            return _merged(parts[0], one, parts[1], other, step.bonds), []
        site, (inner, plain) = self._sites[step.site], self._caps_of(steps, step, parts)
        real = self._local.dtype.kind == "f" and all(cap.real for cap in inner + plain)
        block, shadows = site.joined(site.capped(plain + inner), self._axes(step.site, step.bonds), real=real), []
        for axis, bond in enumerate(step.bonds if self._excited else ()):
            leg = self._leg(step.site, bond)
            shadows.append(_along(block, axis, self._on_leg(self._messages, leg)))
            block = _less_outer(block, axis, self._on_leg(self._messages, self._facing(leg)), shadows[-1])
        return block, shadows

    def _site_adjoints(
        self, steps: list[Step], step: Step, parts: list[Numbers], adjoint: Numbers
    ) -> tuple[list[Numbers], dict[int, Numbers]]:
        """Those of the blocks that the site took in, and of the operator and messages on its other axes."""
        site, (inner, plain) = self._sites[step.site], self._caps_of(steps, step, parts)
        ket = site.capped([site.cap(self._axes(step.site, step.bonds), adjoint)]) if step.bonds else site.ket * adjoint

        def each(caps: list[Cap], ket: Numbers) -> list[Numbers]:
            others = ([other for other in caps if other is not cap] for cap in caps)
            return [
                site.joined(site.capped(rest, ket), cap.axes, real=True) for cap, rest in zip(caps, others, strict=True)
            ]

        to_plain = each(plain, site.capped(inner, ket))
        to_plain[0] = to_plain[0] / self._local[step.site]
        to_inner = each(inner, site.capped(plain, ket)) if inner else []
        return to_inner, {cap.axes[0]: values for cap, values in zip(plain, to_plain, strict=True)}

    def _caps_of(self, steps: list[Step], step: Step, parts: list[Numbers]) -> tuple[list[Cap], list[Cap]]:
        """The blocks that the site takes in, and then its operator and the messages on the bonds outside the piece."""
        site = self._sites[step.site]
        inner = [
            site.cap(self._axes(step.site, steps[part].bonds), block)
            for part, block in zip(step.parts, parts, strict=True)
        ]
        taken = {*self._axes(step.site, step.bonds), *(axis for cap in inner for axis in cap.axes)}
        return inner, [self._plain_cap(step.site, axis) for axis in range(site.ket.ndim) if axis not in taken]

    def _plain_cap(self, site: int, axis: int) -> Cap:
        if (site, axis) not in self._caps:
            if axis:
                values = self._on_leg(self._messages, self._layout.leg_start[site] + axis - 1)
            else:
                values = self._operators[site] / self._local[site]
            self._caps[site, axis] = self._sites[site].cap((axis,), values)
        return self._caps[site, axis]

    def _leg(self, site: int, bond: int) -> int:
        leg = self._layout.half_leg[2 * bond]
        return int(leg if self._layout.owner[leg] == site else self._layout.opposite[leg])

    def _facing(self, leg: int) -> int:
        return int(self._layout.opposite[leg])

    def _axes(self, site: int, bonds: tuple[int, ...]) -> tuple[int, ...]:
        first = int(self._layout.leg_start[site]) - 1
        return tuple(self._leg(site, bond) - first for bond in bonds)

    def _on_leg(self, messages: Numbers, leg: int) -> Numbers:
        return messages[self._layout.message_start[leg] : self._layout.message_start[leg + 1]]


def _merged(
    one: Numbers, ours: tuple[int, ...], other: Numbers, theirs: tuple[int, ...], bonds: tuple[int, ...]
) -> Numbers:
    """Contracts two blocks over the bonds that they share, and puts the rest in the order of `bonds`."""
    shared = [bond for bond in ours if bond in theirs]
    rest = [bond for bond in ours + theirs if bond not in shared]
    product = np.tensordot(one, other, ([*map(ours.index, shared)], [*map(theirs.index, shared)]))
    return product.transpose([*map(rest.index, bonds)])


def _around(block: Numbers, axis: int) -> Numbers:
    return block.reshape(math.prod(block.shape[:axis]), block.shape[axis], -1)


def _along(block: Numbers, axis: int, vector: Numbers) -> Numbers:
    """Contracts one axis with a vector, and gives `[before, after]`."""
    view = _around(block, axis)
    return (view[:, :, 0] @ vector)[:, None] if view.shape[2] == 1 else vector @ view


def _across(block: Numbers, axis: int, rest: Numbers) -> Numbers:
    """Contracts all axes but one with `[before, after]`."""
    view = _around(block, axis)
    return rest[:, 0] @ view[:, :, 0] if view.shape[2] == 1 else (view @ rest[:, :, None]).sum(axis=(0, 2))


def _less_outer(block: Numbers, axis: int, vector: Numbers, rest: Numbers) -> Numbers:
    """Subtracts the outer product of a vector on one axis and `[before, after]`, in place: a block can be large."""
    view, update = _around(block, axis), blas.zgeru if block.dtype.kind == "c" else blas.dger
    if view.shape[2] == 1:
        update(-1.0, vector, rest[:, 0], a=view[:, :, 0].T, overwrite_a=True)
    else:
        for matrix, row in zip(view, rest, strict=True):
            update(-1.0, row, vector, a=matrix.T, overwrite_a=True)
    return block
