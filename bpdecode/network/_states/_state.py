"""A quantum state on a graph, and the network of its norm.

Each site's ket and bra are one tensor, whose legs run over Hermitian matrices. In a real basis of those, the network
of a complex state is real, and so a quarter of the work.
"""

import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from bpdecode.network._bp._vacuum import DegenerateVacuumError
from bpdecode.network._core._arrays import Numbers
from bpdecode.network._core._network import MAX_DENSE_ENTRIES, TensorNetwork, check_bonds, checked_arrays, graph_arrays
from bpdecode.network._core._tensors import finite_array, without_traces
from bpdecode.network._observables._expectation import Expectation, Options, estimate, real_if_close, setting_of
from bpdecode.network._observables._gradient import gradient_of
from bpdecode.network._observables._open import MAX_OPEN_ENTRIES
from bpdecode.network._series._contract import expand
from bpdecode.network._series._diagnosis import report


class TensorNetworkState:
    """A pure state with a tensor on each node of a graph, such as a PEPS. It need not be normalised.

    Build one with `from_quimb`, `from_networkx` or `from_arrays`. Its methods take the options of `contract`. An
    operator or density matrix on several sites has the first site's value as its most significant digit.

    Attributes:
        sites: the names of the sites.
        network: the closed network of <state|state>, with a tensor for each site.
    """

    sites: tuple[Hashable, ...]
    network: TensorNetwork
    _numbers: dict[Hashable, int]
    _kets: list[Numbers]  # each with its physical leg last, and a largest magnitude of 1
    _bases: list[list[Numbers]]  # for each site's bonds, the change from (ket, bra) to the real basis; none if real

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("build a TensorNetworkState with from_quimb, from_networkx or from_arrays")

    @classmethod
    def from_arrays(
        cls,
        tensors: Iterable[ArrayLike],
        indices: Iterable[Iterable[Hashable]],
        *,
        sites: Iterable[Hashable] | None = None,
    ) -> "TensorNetworkState":
        """Builds a state from arrays whose last axis is the physical one, and the labels of their other axes.

        The sites are numbered from 0 unless `sites` names them.
        """
        arrays = [finite_array(f"tensor {number}", tensor) for number, tensor in enumerate(tensors)]
        for number, array in enumerate(arrays):
            if array.ndim == 0 or array.shape[-1] == 0:
                raise ValueError(f"tensor {number} has shape {array.shape}, and so no physical leg")
        bonds_alone, labels = checked_arrays([array[..., 0] for array in arrays], indices)
        check_bonds(bonds_alone, labels)
        state = object.__new__(cls)
        state.sites = tuple(range(len(arrays)) if sites is None else sites)
        state._numbers = {site: number for number, site in enumerate(state.sites)}
        if not len(state._numbers) == len(state.sites) == len(arrays):
            raise ValueError(f"there are {len(arrays)} tensors, so sites must have as many different names")
        state._build(
            [np.asarray(without_traces(array, row)[0]) for array, row in zip(arrays, labels, strict=True)], labels
        )
        return state

    @classmethod
    def from_networkx(cls, graph: Any, tensors: Mapping[Hashable, ArrayLike] | None = None) -> "TensorNetworkState":
        """Builds a state on the nodes of a graph, as `TensorNetwork.from_networkx` does, with a physical leg last."""
        return cls.from_arrays(*graph_arrays(graph, tensors), sites=graph.nodes)

    @classmethod
    def from_quimb(cls, state: Any) -> "TensorNetworkState":
        """Builds a state from quimb's `PEPS`, `MatrixProductState` or other `TensorNetworkGenVector`."""
        if not (hasattr(state, "site_ind") and hasattr(state, "site_tag")):
            raise TypeError(f"state must be a quimb state with sites, such as a PEPS, not {type(state).__name__}")
        tensors, indices, sites = [], [], list(state.gen_sites_present())
        parts = [state.select_tensors(state.site_tag(site)) for site in sites]
        if sum(map(len, parts)) != state.num_tensors:
            raise ValueError("each tensor of the state must have the tag of exactly one site")
        for site, own in zip(sites, parts, strict=True):
            tensor, physical = functools.reduce(lambda one, other: one @ other, own), state.site_ind(site)
            if physical not in tensor.inds:
                raise ValueError(f"site {site!r} lacks its physical index {physical!r}")
            indices.append([index for index in tensor.inds if index != physical])
            tensors.append(tensor.transpose(*indices[-1], physical).data)
        built = cls.from_arrays(tensors, indices, sites=sites)
        built.network._log_factor += 2 * float(state.exponent) * math.log(10)
        return built

    def log_norm(self, **options: Unpack[Options]) -> float:
        """The logarithm of the norm, which is half of log Z. `contract(state.network)` gives the diagnosis too."""
        request, vacuum = setting_of(self.network, options)
        expanded = expand(vacuum, request)
        report(expanded.tail, vacuum, request.expansion, request.table.order, stacklevel=2)
        if isinstance(log_z := expanded.log_z(vacuum), complex):
            raise DegenerateVacuumError("the series gives a squared norm that is not positive; try another order")
        return log_z / 2

    def density_matrix(self, where: Any, **options: Unpack[Options]) -> Expectation:
        """The reduced density matrix of a site or of a list of sites, with trace 1, as the result's `value`."""
        numbers = self._where(where)
        return self._estimate(numbers, self._dual_operators(numbers), options)

    def expectation(self, operator: ArrayLike, where: Any, **options: Unpack[Options]) -> Expectation:
        """<state| operator |state> over <state|state>, for a square matrix on a site or on a list of sites."""
        numbers = self._where(where)
        duals = self._dual_operators(numbers)
        return self._estimate(numbers, np.einsum("ij,kji->k", _matrix(operator, duals.shape[1]), duals), options)

    def density_matrices(self, **options: Unpack[Options]) -> dict[Hashable, Numbers]:
        """Every site's own density matrix, from one `gradient`. That is far quicker than asking site by site."""
        return self._density_matrices(options)

    def expectations(self, operator: ArrayLike, **options: Unpack[Options]) -> dict[Hashable, float | complex]:
        """The expectation value of a one-site operator on every site, from `density_matrices`."""
        matrices = {size: _matrix(operator, size).T for size in {ket.shape[-1] for ket in self._kets}}
        densities = self._density_matrices(options).values()
        values = np.array([(matrices[len(density)] * density).sum() for density in densities])
        return dict(zip(self.sites, real_if_close(values).tolist(), strict=True))

    def __repr__(self) -> str:
        return f"<TensorNetworkState of {len(self.sites)} sites and {self.network.num_bonds} bonds>"

    def _build(self, kets: list[Numbers], labels: list[list[Hashable]]) -> None:
        for number, ket in enumerate(kets):
            if (ket.size // ket.shape[-1]) ** 2 > MAX_DENSE_ENTRIES:
                raise ValueError(
                    f"tensor {number} with its conjugate has over {MAX_DENSE_ENTRIES:,} entries, the limit"
                )
        scales = [float(np.abs(ket).max()) or 1.0 for ket in kets]
        is_complex = any(ket.dtype.kind == "c" and ket.imag.any() for ket in kets)
        self._kets = [(ket if is_complex else ket.real) / scale for ket, scale in zip(kets, scales, strict=True)]
        self._bases, seen = [], set()
        for ket, row in zip(kets, labels, strict=True):
            bases = [_real_basis(size) for size in ket.shape[:-1]] if is_complex else []
            self._bases.append([basis.conj() if row[axis] in seen else basis for axis, basis in enumerate(bases)])
            seen.update(row)
        doubled = [self._doubled(number, np.eye(ket.shape[-1])) for number, ket in enumerate(kets)]
        self.network = TensorNetwork.from_arrays(doubled, labels)
        self.network._log_factor = 2 * math.fsum(map(math.log, scales))
        # Positive definite messages stay so. These lean the same way everywhere, to break a symmetry without domains.
        sizes = [size for ket in kets for size in ket.shape[:-1]]
        leaning = {size: np.diag(np.linspace(1, 0.8, size)).ravel() + 0.1 for size in set(sizes)}
        self.network._start = np.concatenate([np.zeros(0), *(leaning[size] for size in sizes)])

    def _doubled(self, number: int, operator: Numbers) -> Numbers:
        """A site's ket and bra around an operator, which must be Hermitian, or real if the state is."""
        ket = self._kets[number]
        shape, matrix = ket.shape[:-1], ket.reshape(-1, ket.shape[-1])
        paired = (matrix @ operator.T @ matrix.conj().T).reshape(shape * 2).transpose(_interleaving(len(shape)))
        return _changed(paired, self._bases[number]).real.reshape([size**2 for size in shape])

    def _density_matrices(self, options: Options) -> dict[Hashable, Numbers]:
        densities, environments = {}, gradient_of(self.network, options, stacklevel=4)
        for site, ket, bases, environment in zip(self.sites, self._kets, self._bases, environments, strict=True):
            shape, matrix = ket.shape[:-1], ket.reshape(-1, ket.shape[-1])
            paired = _changed(environment, bases).reshape([size for size in shape for _ in range(2)])
            square = paired.transpose([*range(0, paired.ndim, 2), *range(1, paired.ndim, 2)]).reshape(len(matrix), -1)
            densities[site] = matrix.T @ square @ matrix.conj()
        return densities

    def _where(self, where: Any) -> list[int]:
        def known(site: Any) -> bool:
            try:
                return site in self._numbers
            except TypeError:
                return False

        sites = [where] if known(where) or not isinstance(where, Iterable) or isinstance(where, str) else list(where)
        if not sites or not all(map(known, sites)):
            raise ValueError(f"{where!r} is neither a site of the state nor a list of its sites")
        numbers = [self._numbers[site] for site in sites]
        if len(set(numbers)) < len(numbers):
            raise ValueError(f"{where!r} names a site twice")
        if math.prod(self._kets[number].shape[-1] ** 2 for number in numbers) > MAX_OPEN_ENTRIES:
            raise ValueError(f"a matrix on {len(numbers)} sites has over {MAX_OPEN_ENTRIES:,} entries, the limit")
        return numbers

    def _operators(self, number: int) -> Numbers:
        """An orthonormal basis of a site's operators, each of which keeps the network real."""
        size = self._kets[number].shape[-1]
        return (_real_basis(size) if self._kets[number].dtype.kind == "c" else np.eye(size**2)).reshape(-1, size, size)

    def _dual_operators(self, numbers: list[int]) -> Numbers:
        """For each product of the sites' basis operators, what its value multiplies in the density matrix."""
        duals = (self._operators(number).conj().transpose(0, 2, 1) for number in numbers)
        return functools.reduce(np.kron, duals)

    def _estimate(self, numbers: list[int], factors: Numbers, options: Options) -> Expectation:
        """The sum of `factors[k]` times the value of the k-th product of basis operators."""
        doubled = [[self._doubled(number, operator) for operator in self._operators(number)] for number in numbers]
        needed = factors.reshape(len(factors), -1).any(axis=1) | (np.arange(len(factors)) == 0)
        replacements = list(itertools.compress(itertools.product(*doubled), needed))
        combine = functools.partial(np.tensordot, b=factors[needed], axes=1)
        return estimate(self.network, [numbers], replacements, combine, options, stacklevel=4)


def _matrix(operator: ArrayLike, size: int) -> Numbers:
    matrix = finite_array("operator", operator.toarray() if hasattr(operator, "toarray") else operator)
    half = matrix.ndim // 2
    if matrix.size != size**2 or matrix.shape[:half] != matrix.shape[half:]:
        raise ValueError(f"operator must have shape ({size}, {size}), not {matrix.shape}")
    return matrix.reshape(size, size)


@functools.cache
def _real_basis(size: int) -> Numbers:
    """The symmetric, unitary matrix that takes a flat Hermitian matrix to the sum of its real and imaginary parts."""
    same = np.eye(size**2)
    return ((1 - 1j) * same + (1 + 1j) * same.reshape(size, size, -1).transpose(1, 0, 2).reshape(same.shape)) / 2


def _interleaving(degree: int) -> list[int]:
    """The axes of (ket's bonds, bra's bonds), bond by bond."""
    return [axis + half for axis in range(degree) for half in (0, degree)]


def _changed(tensor: Numbers, bases: list[Numbers]) -> Numbers:
    """A tensor with a symmetric matrix on each bond, in C order but of no particular shape."""
    for basis in bases:
        tensor = tensor.reshape(len(basis), -1).T @ basis
    return tensor
