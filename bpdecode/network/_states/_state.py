"""A quantum state on a graph, and what can be measured on it."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from bpdecode.network._bp import DegenerateVacuumError, Vacuum
from bpdecode.network._core import (
    Numbers,
    Reals,
    TensorNetwork,
    check_bonds,
    checked_arrays,
    finite_array,
    graph_arrays,
    without_traces,
)
from bpdecode.network._observables import (
    MAX_OPEN_ENTRIES,
    Expectation,
    Options,
    estimate,
    gradient_of,
    in_light_cone,
    mixture_of,
    real_if_close,
    setting_of,
)
from bpdecode.network._series import expand, report
from bpdecode.network._states._energy import Terms, listed_terms, summed
from bpdecode.network._states._kets import Kets
from bpdecode.network._states._operators import as_products, checked_matrix, coefficients, density_matrices
from bpdecode.network._states._products import product_expectation
from bpdecode.network._states._quimb import parts_of
from bpdecode.network._states._site_values import SiteValues

_NOWHERE: Any = object()  # since None can name a site


class TensorNetworkState:
    """A pure state with a tensor on each node of a graph, such as a PEPS. It need not be normalised.

    Build one with `from_quimb`, `from_networkx` or `from_arrays`. Its methods take the options of `contract`. An
    operator or density matrix on several sites has the first site's value as its most significant digit.

    Attributes:
        sites: the names of the sites.
        network: the closed network of <state|state>, with a tensor for each site. Where the bonds are large, it keeps
            each ket and bra apart.

    Examples:
        >>> import numpy as np
        >>> from bpdecode import TensorNetworkState
        >>> bell = TensorNetworkState.from_arrays([np.eye(2), np.eye(2)], [["bond"], ["bond"]])
        >>> X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
        >>> round(bell.expectation({0: X, 1: X}).value, 9)
        1.0
        >>> round(bell.energy({(0, 1): -np.kron(Z, Z), 0: 0.5 * X}).value, 9)
        -1.0
    """

    sites: tuple[Hashable, ...]
    network: TensorNetwork
    _numbers: dict[Hashable, int]
    _kets: Kets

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
        return cls._built(list(tensors), indices, sites, {}, 0.0)

    @classmethod
    def from_networkx(cls, graph: Any, tensors: Mapping[Hashable, ArrayLike] | None = None) -> "TensorNetworkState":
        """Builds a state on the nodes of a graph, as `TensorNetwork.from_networkx` does, with a physical leg last."""
        return cls.from_arrays(*graph_arrays(graph, tensors), sites=graph.nodes)

    @classmethod
    def from_quimb(cls, state: Any, *, gauges: Mapping[Hashable, ArrayLike] | None = None) -> "TensorNetworkState":
        """Builds a state from one of quimb's.

        Args:
            state: a `PEPS`, `MatrixProductState`, `Dense1D` or any other network with sites, such as a circuit's
                `psi`. It may also be the circuit or the simple update itself, whose gauges are then taken too.
            gauges: the singular values on each bond, as `gate_simple` keeps them. They are part of the state, so its
                tensors must not have absorbed them. BP starts from them.
        """
        return cls._built(*parts_of(state, gauges))

    @classmethod
    def _built(
        cls,
        arrays: list[Any],
        indices: Iterable[Iterable[Hashable]],
        sites: Iterable[Hashable] | None,
        gauges: Mapping[Hashable, Reals],
        log_factor: float,
    ) -> "TensorNetworkState":
        """Empties the list as it goes, so that large kets are never held twice."""
        for number in range(len(arrays)):
            arrays[number] = finite_array(f"tensor {number}", arrays[number])
            if arrays[number].shape[-1:] in ((), (0,)):
                raise ValueError(f"tensor {number} has shape {arrays[number].shape}, and so no physical leg")
        labels = checked_arrays([0.0] * len(arrays), indices)[1]
        check_bonds([array[..., 0] for array in arrays], labels)
        state = object.__new__(cls)
        state.sites = tuple(range(len(arrays)) if sites is None else sites)
        state._numbers = {site: number for number, site in enumerate(state.sites)}
        if not len(state._numbers) == len(state.sites) == len(arrays):
            raise ValueError(f"there are {len(arrays)} tensors, so sites must have as many different names")
        arrays[:] = [without_traces(array, row)[0] for array, row in zip(arrays, labels, strict=True)]
        state._kets, log_scale = Kets.of(arrays, labels)
        state.network = state._kets.norm(labels, gauges)
        state.network._log_factor = 2 * (log_scale + log_factor)
        return state

    def log_norm(self, **options: Unpack[Options]) -> float:
        """The logarithm of the norm, which is half of log Z. `contract(state.network)` gives the diagnosis too."""
        request, vacuum = setting = setting_of(self.network, options)
        log_z, tail = (mixture := mixture_of(setting, options)).log_z, mixture.tail
        if len(mixture.vacua) == 1:
            log_z, tail = (expanded := expand(vacuum, request)).log_z(vacuum), expanded.tail
        report(tail, vacuum, request.expansion, request.table.order, stacklevel=2)
        if isinstance(log_z, complex):
            raise DegenerateVacuumError("the series gives a squared norm that is not positive; try another order")
        return log_z / 2

    def density_matrix(self, where: Any, **options: Unpack[Options]) -> Expectation:
        """The reduced density matrix of a site or of a list of sites, with trace 1, as the result's `value`."""
        numbers = self._where(where)
        sites = [self._kets.sites[number] for number in numbers]
        products = itertools.product(*(np.eye(len(site.ket) ** 2) for site in sites))
        return self._estimate(numbers, products, functools.partial(density_matrices, sites=sites), options, 4)

    def expectation(
        self, operator: ArrayLike | Mapping[Any, ArrayLike], where: Any = _NOWHERE, **options: Unpack[Options]
    ) -> Expectation:
        """<state| operator |state> over <state|state>.

        Args:
            operator: a square matrix, or a product of any length as a mapping from each site to its own matrix.
            where: the matrix's site or list of sites. A product takes none.
            **options: as for `contract`. A product on more than two neighbours takes `"cumulant"` by default.
        """
        if isinstance(operator, Mapping) != (where is _NOWHERE):
            raise TypeError("give either a matrix and where it acts, or a mapping from sites to their matrices")
        return self._measurement(operator, where)(options, 4)

    def energy(self, terms: Terms, **options: Unpack[Options]) -> Expectation:
        """The expectation value of a sum of local terms, in one vacuum. Their error estimates add up.

        Args:
            terms: a mapping from a site or a tuple of sites to its matrix; one of quimb's local Hamiltonians; or a
                list of products, each `{site: matrix, ...}` or a pair of a coefficient and that.
            **options: as for `contract`.
        """
        listed = listed_terms(terms)
        measurements = [self._measurement(operator, where) for _, operator, where in listed or [(0, {}, None)]]
        return summed([factor for factor, _, _ in listed] or [0.0], measurements, options)

    def density_matrices(self, **options: Unpack[Options]) -> SiteValues:
        """Every site's own density matrix, from one `gradient`. That is far quicker than asking site by site.

        Returns:
            A dictionary by site, whose `error_estimates` is another. `error_estimate` is the largest of those.
        """
        gradient = gradient_of(self.network, options, stacklevel=3)
        return SiteValues._of(self.sites, gradient, self._densities, self._exact_density, 1.0)

    def expectations(self, operator: ArrayLike, **options: Unpack[Options]) -> SiteValues:
        """The expectation value of a one-site operator on every site, in a dictionary as from `density_matrices`."""
        matrices = {size: checked_matrix(operator, size) for size in {len(site.ket) for site in self._kets.sites}}
        scale = max((float(np.abs(matrix).max()) for matrix in matrices.values()), default=0.0)
        gradient = gradient_of(self.network, options, stacklevel=3)
        return SiteValues._of(
            self.sites,
            gradient,
            functools.partial(self._traces, matrices),
            functools.partial(self._exact_trace, matrices),
            scale,
        )

    def __repr__(self) -> str:
        return f"<TensorNetworkState of {len(self.sites)} sites and {self.network.num_bonds} bonds>"

    def _densities(self, environments: Sequence[Numbers]) -> list[Numbers]:
        """From the norm's derivatives: by each site's operator where the kets are apart, or by its fused tensor."""
        sites, apart = self._kets.sites, self.network._implicit is not None
        return [
            site.density(environment) if not apart else density_matrices(environment, [site])
            for site, environment in zip(sites, environments, strict=True)
        ]

    def _traces(self, matrices: dict[int, Numbers], environments: Sequence[Numbers]) -> list[Any]:
        values = [np.vdot(matrices[len(density)].T.conj(), density) for density in self._densities(environments)]
        return list(real_if_close(np.array(values)).tolist())

    def _exact_density(self, vacuum: Vacuum, number: int) -> Numbers | None:
        site = self._kets.sites[number]
        values = in_light_cone(
            vacuum, [[number]], [[self._replacement(number, row)] for row in np.eye(len(site.ket) ** 2)]
        )
        return None if values is None else density_matrices(values, [site])

    def _exact_trace(self, matrices: dict[int, Numbers], vacuum: Vacuum, number: int) -> Any:
        site = self._kets.sites[number]
        operator = coefficients(matrices[len(site.ket)], [site])
        values = in_light_cone(vacuum, [[number]], [[self._replacement(number, operator)]])
        return None if values is None else values[0]

    def _replacement(self, number: int, operator: Numbers) -> Numbers:
        """What stands in the norm for a site with an operator, which is in the real basis."""
        return operator if self.network._implicit is not None else self._kets.sites[number].fused(operator)

    def _measurement(self, operator: Any, where: Any) -> Callable[[Options, int], Expectation]:
        """Checks an operator, and returns what measures it, given the options and the level for its warnings."""
        if isinstance(operator, Mapping):
            return functools.partial(self._product, self._factors(operator))
        numbers = self._where(where)
        sites = [self._kets.sites[number] for number in numbers]
        matrix = checked_matrix(operator, math.prod(len(site.ket) for site in sites))
        factors, products = as_products(coefficients(matrix, sites))
        return functools.partial(self._estimate, numbers, products, lambda values: values @ factors)

    def _factors(self, product: Mapping[Any, ArrayLike]) -> dict[int, Numbers]:
        """Each site's operator in the real basis, but for identities."""
        factors = {}
        for name, operator in product.items():
            if name not in self._numbers:
                raise ValueError(f"the product has an operator on {name!r}, which is not a site of the state")
            site = self._kets.sites[self._numbers[name]]
            matrix = checked_matrix(operator, len(site.ket), f"the operator on site {name!r}")
            if not np.array_equal(matrix, np.eye(len(matrix))):
                factors[self._numbers[name]] = coefficients(matrix, [site])
        return factors

    def _product(self, factors: dict[int, Numbers], options: Options, stacklevel: int) -> Expectation:
        numbers, expansion = list(factors), options.get("expansion")
        is_short = len(numbers) < 2 or (self.network._graph.ends.tolist().count(sorted(numbers)) > 0)
        if is_short or expansion in ("cluster", "loop"):
            return self._estimate(numbers, [factors.values()], lambda values: values[..., 0], options, stacklevel + 1)
        return product_expectation(self._kets, self.network, factors, options, stacklevel=stacklevel)

    def _estimate(
        self,
        numbers: list[int],
        products: Iterable[Iterable[Numbers]],
        combine: Callable[[Numbers], Numbers],
        options: Options,
        stacklevel: int,
    ) -> Expectation:
        """`combine` of the values of some products of operators on these sites."""

        @functools.cache
        def replacement(number: int, entries: tuple[complex, ...]) -> Numbers:
            return self._replacement(number, np.array(entries))

        replacements = [[*map(replacement, numbers, map(tuple, product))] for product in products]
        return estimate(self.network, [numbers], replacements, combine, options, stacklevel=stacklevel)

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
        if math.prod(len(self._kets.sites[number].ket) ** 2 for number in numbers) > MAX_OPEN_ENTRIES:
            raise ValueError(
                f"a matrix on {len(numbers)} sites has over {MAX_OPEN_ENTRIES:,} entries, the limit. "
                "A product of one-site operators, given as {site: operator, ...}, has none"
            )
        return numbers
