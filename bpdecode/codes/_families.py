"""The built-in code families, each with the order in which its circuit visits the qubits."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from bpdecode._basics import whole_number
from bpdecode.codes._binary import check_shape, from_supports
from bpdecode.codes._code import Code

# Bravyi et al., "High-threshold and low-overhead fault-tolerant quantum memory": l, m, A, B and the distance.
BICYCLES = {
    72: (6, 6, "x^3 + y + y^2", "y^3 + x + x^2", 6),
    90: (15, 3, "x^9 + y + y^2", "1 + x^2 + x^7", 10),
    108: (9, 6, "x^3 + y + y^2", "y^3 + x + x^2", 10),
    144: (12, 6, "x^3 + y + y^2", "y^3 + x + x^2", 12),
    288: (12, 12, "x^3 + y^2 + y^7", "y^3 + x + x^2", 18),
}

# By the number of terms in each polynomial: which of its neighbours an X and a Z check touch in each layer of gates.
_NEIGHBOUR_ORDERS: dict[tuple[int, int], tuple[Sequence[int | None], Sequence[int | None]]] = {
    (2, 2): ((0, 2, 3, 1), (3, 1, 0, 2)),
    (3, 3): ((None, 1, 4, 3, 5, 0, 2), (3, 5, 0, 1, 2, 4, None)),
}

Monomial = tuple[int, int]


class GeneratedCode(Code):
    """A code whose memory circuit stim generates, under the name `stim_task` with the basis filled in."""

    stim_task: str


class ScheduledCode(Code):
    """A CSS code with its own order of gates: `schedule[layer, check]` is the qubit touched, or -1."""

    schedule: np.ndarray


def repetition(distance: int) -> Code:
    """The repetition code against bit flips: `distance` qubits in a line, with a Z check on each neighbouring pair.

    Examples:
        >>> from bpdecode import codes
        >>> codes.repetition(3).hz.toarray().tolist()
        [[1, 1, 0], [0, 1, 1]]
    """
    d = _checked_distance(distance, qubits_per_area=0)
    return _generated([], [[i, i + 1] for i in range(d - 1)], d, "repetition", d, "repetition_code:memory")


def rotated_surface(distance: int) -> Code:
    """The rotated surface code [[d^2, 1, d]]. The qubit in row r and column c has the index r d + c.

    Examples:
        >>> from bpdecode import codes
        >>> codes.rotated_surface(5)
        <Code rotated_surface [[25, 1, 5]]>
    """
    d = _checked_distance(distance, qubits_per_area=1)
    x_checks: list[list[int]] = []
    z_checks: list[list[int]] = []
    for row, column in itertools.product(range(-1, d), repeat=2):
        corners = [r * d + c for r in (row, row + 1) for c in (column, column + 1) if 0 <= r < d and 0 <= c < d]
        if (row + column) % 2 and 0 <= column < d - 1:
            x_checks.append(corners)
        elif not (row + column) % 2 and 0 <= row < d - 1:
            z_checks.append(corners)
    return _generated(x_checks, z_checks, d * d, "rotated_surface", d, "surface_code:rotated_memory_{basis}")


def color(distance: int) -> Code:
    """The triangular colour code on the hexagonal lattice, [[(3 d^2 + 1) / 4, 1, d]], for odd d.

    Examples:
        >>> from bpdecode import codes
        >>> codes.color(5)
        <Code color [[19, 1, 5]]>
    """
    d = _checked_distance(distance, qubits_per_area=0.75)
    if d % 2 == 0:
        raise ValueError(f"the triangular colour code needs an odd distance, not {d}")
    # One site in three of a triangular lattice is the centre of a face; the others are its qubits.
    sites = [(row, column) for row in range(3 * (d - 1) // 2 + 1) for column in range(row + 1)]
    qubits = {site: i for i, site in enumerate(site for site in sites if sum(site) % 3 != 1)}
    steps = [(-1, -1), (-1, 0), (0, -1), (0, 1), (1, 0), (1, 1)]
    faces = [
        [qubits[row + down, column + right] for down, right in steps if (row + down, column + right) in qubits]
        for row, column in sites
        if (row, column) not in qubits
    ]
    return _generated(faces, faces, len(qubits), "color", d, "color_code:memory_xyz")


def toric(distance: int) -> Code:
    """The toric code [[2 d^2, 2, d]], with all 2 d^2 checks, two of which are dependent.

    Examples:
        >>> from bpdecode import codes
        >>> codes.toric(4)
        <Code toric [[32, 2, 4]]>
    """
    d = _checked_distance(distance, qubits_per_area=2)
    return _two_block(d, d, [(0, 0), (1, 0)], [(0, 0), (0, 1)], "toric", "toric", d)


def bivariate_bicycle(
    x_order: int | str,
    y_order: int | None = None,
    a: str | None = None,
    b: str | None = None,
    *,
    distance: int | None = None,
) -> Code:
    """The bivariate bicycle code with hx = [A | B] and hz = [B^T | A^T], on 2 l m qubits.

    A single argument names a published code by its qubits: 72, 90, 108, 144 or 288, also written as "bb144".

    Args:
        x_order: l, where x^l = 1.
        y_order: m, where y^m = 1.
        a: The polynomial A, such as "x^3 + y + y^2" or "1 + x*y^-1".
        b: The polynomial B.
        distance: The distance, if known.

    Examples:
        >>> from bpdecode import codes
        >>> codes.bivariate_bicycle(144)
        <Code bb144 [[144, 12, 12]]>
        >>> codes.bivariate_bicycle(6, 6, "x^3 + y + y^2", "y^3 + x + x^2").k
        12
    """
    if y_order is None and a is None and b is None:
        return _published_bicycle(x_order, distance)
    x_order, y_order = whole_number("x_order", x_order, least=1), whole_number("y_order", y_order, least=1)
    n = 2 * x_order * y_order
    check_shape(n, n, "the bicycle code")
    terms_a, terms_b = (_monomials(text, x_order, y_order) for text in (a, b))
    name = "".join(f"bb{n}({a},{b})".split())
    return _two_block(x_order, y_order, terms_a, terms_b, name, "bivariate_bicycle", distance)


def _published_bicycle(name: int | str, distance: int | None) -> Code:
    spelling = str(name).lower()
    known = {f"{prefix}{qubits}": qubits for qubits in BICYCLES for prefix in ("", "bb")} | {"gross": 144}
    if spelling not in known:
        raise ValueError(
            f"the bicycle codes known by name have {', '.join(map(str, BICYCLES))} qubits, not {name!r}; "
            "any other needs l, m and two polynomials"
        )
    x_order, y_order, a, b, published = BICYCLES[known[spelling]]
    code = bivariate_bicycle(x_order, y_order, a, b, distance=published)
    code.name = f"bb{code.n}"
    if distance not in (None, published):
        raise ValueError(f"{code.name} has the distance {published}, not {distance}")
    return code


def _checked_distance(distance: int, *, qubits_per_area: float) -> int:
    d = whole_number("distance", distance, least=2)
    qubits = max(d, int(qubits_per_area * min(d, 10**9) ** 2))
    check_shape(qubits, qubits, f"a code of distance {d}")
    return d


def _generated(x_checks: list[list[int]], z_checks: list[list[int]], n: int, name: str, d: int, task: str) -> Code:
    code = GeneratedCode(sp.block_diag([from_supports(x_checks, n), from_supports(z_checks, n)]), name=name, distance=d)
    code.stim_task = task
    return code


def _monomials(polynomial: object, x_order: int, y_order: int) -> list[Monomial]:
    """The exponents of x and y in each term, in the order written."""
    if not isinstance(polynomial, str):
        raise TypeError(f"a polynomial is a string such as 'x^3 + y + y^2', not {polynomial!r}")
    factor = r"([xy])(?:\^?(-?[0-9]{1,9}))?"
    terms: list[Monomial] = []
    for term in "".join(polynomial.lower().split()).replace("**", "^").split("+"):
        if not re.fullmatch(rf"1|{factor}(\*?{factor})*", term):
            raise ValueError(
                f"the term {term!r} of the polynomial {polynomial!r} is not of the form 1, x, y^2 or x^3*y"
            )
        powers = {"x": 0, "y": 0}
        for variable, power in re.findall(factor, term):
            powers[variable] += int(power or 1)
        monomial = (powers["x"] % x_order, powers["y"] % y_order)
        if monomial in terms:
            raise ValueError(
                f"the term {term!r} of {polynomial!r} cancels an earlier one, since x^{x_order} = y^{y_order} = 1"
            )
        terms.append(monomial)
    return terms


def _two_block(
    x_order: int, y_order: int, a: list[Monomial], b: list[Monomial], name: str, family: str, distance: int | None
) -> Code:
    cells = x_order * y_order
    x, y = np.divmod(np.arange(cells), y_order)

    def shifted(terms: list[Monomial], sign: int, block: int) -> list[np.ndarray]:
        return [block * cells + (x + sign * i) % x_order * y_order + (y + sign * j) % y_order for i, j in terms]

    neighbours = (shifted(a, 1, 0) + shifted(b, 1, 1), shifted(b, -1, 0) + shifted(a, -1, 1))
    checks = sp.block_diag([from_supports(np.transpose(side).tolist(), 2 * cells) for side in neighbours])
    orders = _NEIGHBOUR_ORDERS.get((len(a), len(b)))
    if orders is None:
        return Code(checks, name=name, family=family, distance=distance)
    code = ScheduledCode(checks, name=name, family=family, distance=distance)
    idle = np.full(cells, -1)
    code.schedule = np.hstack(
        [[idle if i is None else side[i] for i in order] for side, order in zip(neighbours, orders, strict=True)]
    )
    return code
