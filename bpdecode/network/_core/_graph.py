"""A network's graph: all that its loops depend on."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from bpdecode._native import Lists, offsets
from bpdecode.network._core._arrays import Flags, Ints


class Trees(NamedTuple):
    """For each tensor, its half bond towards the core or its tree's root, else -1, and its turn to be stripped off."""

    rootward: Ints
    turn: Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """Tensors and the bonds between them.

    Bond b has the halves 2b and 2b + 1, one at each end.

    Attributes:
        ends: `[bonds, 2]`, the two tensors of each bond, with rows and columns in ascending order.
        half_weights: `[bonds]`, twice what the bond adds to a loop's weight. That is 2, but 1 on either side of a
            coupling (a two-legged parity tensor between copy tensors), so that a coupling counts as one bond.
        spins: `[tensors]`. Marks the copy tensors if every bond joins one to a parity tensor, and else nothing.
    """

    ends: Ints
    half_weights: Ints
    spins: Flags

    @property
    def tensors(self) -> int:
        return len(self.spins)

    @property
    def bonds(self) -> int:
        return len(self.ends)

    @cached_property
    def fingerprint(self) -> bytes:
        digest = hashlib.sha256(f"{self.tensors} {self.bonds}".encode())
        for array in (self.ends, self.half_weights, self.spins):
            digest.update(array.tobytes())
        return digest.digest()

    @cached_property
    def halves(self) -> Lists:
        """The half bonds at each tensor, in ascending order."""
        owners = self.ends.ravel()
        return Lists(
            offsets(np.bincount(owners, minlength=self.tensors)), np.argsort(owners, kind="stable").astype(np.int32)
        )

    @cached_property
    def max_degree(self) -> int:
        return int(np.diff(self.halves.start).max(initial=0))

    @cached_property
    def trees(self) -> Trees:
        """The tensors that go when leaves are stripped off, one by one."""
        start, halves = self.halves
        degrees, rootward = np.diff(start), np.full(self.tensors, -1)
        leaves, gone = np.flatnonzero(degrees == 1).tolist(), set()
        for leaf in leaves:
            for half in halves[start[leaf] : start[leaf + 1]].tolist():
                if half >> 1 not in gone:
                    gone.add(half >> 1)
                    rootward[leaf], neighbour = half, self.ends.flat[half ^ 1]
                    degrees[neighbour] -= 1
                    if degrees[neighbour] == 1:
                        leaves.append(neighbour)
        turn = np.full(self.tensors, self.tensors)
        turn[leaves] = np.arange(len(leaves))
        return Trees(rootward, turn)

    @cached_property
    def core(self) -> Flags:
        """The bonds that are left when trees are stripped off. No loop has any other."""
        kept, rootward = np.ones(self.bonds, np.bool_), self.trees.rootward
        kept[rootward[rootward >= 0] >> 1] = False
        return kept

    @cached_property
    def full_order(self) -> int:
        """The weight of the heaviest loop, connected or not; 0 on a forest."""
        return int(self.half_weights[self.core].sum()) // 2

    @cached_property
    def components(self) -> Ints:
        """For each tensor, the number of its connected component."""
        return csgraph.connected_components(_adjacency(self.ends, self.tensors), directed=False)[1].astype(np.int64)

    @cached_property
    def cores(self) -> tuple[Lists, Ints]:
        """For each component, the tensors of its core, and the sum of its bonds' `half_weights`."""
        count, tensors = int(self.components.max(initial=-1)) + 1, np.unique(self.ends[self.core])
        order = np.argsort(self.components[tensors], kind="stable")
        members = Lists(
            offsets(np.bincount(self.components[tensors], minlength=count)), tensors[order].astype(np.int32)
        )
        weights = np.bincount(self.components[self.ends[self.core, 0]], self.half_weights[self.core], count)
        return members, weights.astype(np.int64)

    @property
    def cycle_rank(self) -> int:
        return self.bonds - self.tensors + int(self.components.max(initial=-1)) + 1

    @cached_property
    def schedule(self) -> Ints:
        """The tensors in breadth-first order. One sweep against it and one along it solve a tree."""
        roots, hub = np.unique(self.components, return_index=True)[1], self.tensors
        joined = _adjacency(np.vstack([self.ends, np.column_stack([np.full(len(roots), hub), roots])]), hub + 1)
        return csgraph.breadth_first_order(joined, hub, directed=False, return_predecessors=False)[1:].astype(np.int64)

    def weights(self, loops: Lists) -> Ints:
        return loops.sums(self.half_weights) // 2

    def incidence(self) -> scipy.sparse.csr_array:
        """The matrix `[tensors, bonds]` with a one at each end of each bond."""
        return Lists(self.halves.start, self.halves.items >> 1).matrix(self.bonds)


def _adjacency(pairs: Ints, size: int) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T.astype(np.int32))), shape=(size, size))
