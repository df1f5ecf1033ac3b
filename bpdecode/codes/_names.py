"""Codes by the names that a command line or a configuration file gives them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bpdecode.codes import _constructions, _families
from bpdecode.codes._code import Code
from bpdecode.codes._matrix_files import load_matrix, read_matrix, read_stabilizers
from bpdecode.files import plain_name

FAMILIES: dict[str, Callable[[int], Code]] = {
    "repetition": _families.repetition,
    "rotated_surface": _families.rotated_surface,
    "toric": _families.toric,
    "color": _families.color,
}
_WITH_ARGUMENTS = {
    "css": "css:HX_FILE,HZ_FILE",
    "classical": "classical:FILE",
    "hypergraph_product": "hypergraph_product:FILE[,FILE]",
    "stabilizer": "stabilizer:FILE",
    "bivariate_bicycle": "bivariate_bicycle:L,M,A,B",
}
_BICYCLE_NAMES = [f"bb{qubits}" for qubits in _families.BICYCLES]
CODE_NAMES = [*FAMILIES, *_BICYCLE_NAMES, *_WITH_ARGUMENTS.values()]

_SYNONYMS = {
    "surface": "rotated_surface",
    "colour": "color",
    "triangular_color": "color",
    "triangular_colour": "color",
    "gross": "bb144",
    "bb": "bivariate_bicycle",
    "bicycle": "bivariate_bicycle",
    "hgp": "hypergraph_product",
    "ldpc": "classical",
}


def canonical(name: str, synonyms: dict[str, str] = _SYNONYMS) -> str:
    """The main spelling of a code's name, or with its synonyms of a noise model's."""
    if not isinstance(name, str):
        raise TypeError(f"a name must be a string, not {name!r}")
    plain = re.sub(r"[-\s]", "_", name.strip().lower()).removesuffix("_code").removesuffix("_noise")
    return synonyms.get(plain, plain)


def by_name(name: str, distance: int | None = None) -> Code:
    """The code that `bpdecode threshold --code` means by `name`.

    Args:
        name: A family ("repetition", "rotated_surface", "toric", "color"), a bivariate bicycle code ("bb72", "bb90",
            "bb108", "bb144", "bb288", "bivariate_bicycle:L,M,A,B"), or a construction on files ("css:HX,HZ",
            "classical:H", "hypergraph_product:H1[,H2]", "stabilizer:FILE"). "css:FILE.npz" takes its `hx` and `hz`.
            "FILE@rows_first" or "FILE@columns_first" gives the order of an alist file, and "FILE@interleaved" or
            "FILE@halves" that of the X and Z columns in a stabilizer code's integer Matrix Market file.
        distance: Picks the member of a family. For any other code it states the distance.

    Examples:
        >>> from bpdecode import codes
        >>> codes.by_name("toric", 3)
        <Code toric [[18, 2, 3]]>
    """
    head, _, tail = name.partition(":") if isinstance(name, str) else (name, "", "")
    kind, arguments = canonical(head), [argument.strip() for argument in tail.split(",")] if tail else []
    if kind in FAMILIES and not arguments:
        if distance is None:
            raise ValueError(f"the {kind} code needs a distance")
        return FAMILIES[kind](distance)
    if (published := re.fullmatch(r"(?:bb|(?:bivariate_)?bicycle)_?([0-9]+)", kind)) and not arguments:
        return _families.bivariate_bicycle(published[1], distance=distance)
    if kind not in _WITH_ARGUMENTS:
        raise ValueError(f"unknown code {name!r}; the codes are {', '.join(CODE_NAMES)}")

    label = f"{kind}:{','.join(Path(plain_name(argument)).name for argument in arguments)}"
    options: dict[str, Any] = {"name": label, "distance": distance}
    match kind, arguments:
        case "css", [hx, hz]:
            return _constructions.css(_checks(hx), _checks(hz), **options)
        case "css", [both] if plain_name(both).lower().endswith(".npz"):
            return _constructions.css(read_matrix(both, key="hx"), read_matrix(both, key="hz"), **options)
        case "classical", [h]:
            return _constructions.classical(_checks(h), **options)
        case "hypergraph_product", [_] | [_, _]:
            return _constructions.hypergraph_product(*map(_checks, arguments), **options)
        case "stabilizer", [file]:
            path, interleaved = _with_choice(file, "interleaved", "halves")
            checks = read_stabilizers(path, interleaved=interleaved)
            if isinstance(checks, dict):
                return _constructions.code_of_paulis(checks, label, distance)
            try:
                return _constructions.stabilizer(checks, **options)
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
        case "bivariate_bicycle", [qubits]:
            return _families.bivariate_bicycle(qubits, distance=distance)
        case "bivariate_bicycle", [x_order, y_order, a, b] if x_order.isdecimal() and y_order.isdecimal():
            return _families.bivariate_bicycle(int(x_order), int(y_order), a, b, distance=distance)
    by_name = f", or name one of {', '.join(_BICYCLE_NAMES)}" if kind == "bivariate_bicycle" else ""
    raise ValueError(f"write this code as {_WITH_ARGUMENTS[kind]}{by_name}; {name!r} does not fit")


def _with_choice(argument: str, yes: str, no: str) -> tuple[str, bool | None]:
    """Splits FILE@CHOICE. Any other @ belongs to the file's name."""
    path, _, choice = argument.rpartition("@")
    return (path, choice == yes) if path and choice in (yes, no) else (argument, None)


def _checks(argument: str) -> Any:
    path, rows_first = _with_choice(argument, "rows_first", "columns_first")
    matrix, is_paulis = load_matrix(path, rows_first=rows_first)
    if is_paulis:
        raise ValueError(f"{path} is complex, so it holds a whole stabilizer code: name it as stabilizer:FILE")
    return matrix
