"""`bpdecode ising`."""

import argparse
import importlib
import json
import math
from typing import Any

from bpdecode import ising
from bpdecode._native import compile_notice
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import natural_int, positive_int
from bpdecode.cli._status_line import status_line
from bpdecode.ising import Ferromagnet, Observable
from bpdecode.network import Contraction, contract, expecting_rivals

_DEFAULTS: dict[str, Any] = {"lattice": "square", "order": 8, "expansion": "cluster", "fixed_points": "heaviest"}
_AXES, _SIZES = {"square": 2, "cubic": 3}, {"square": 16, "cubic": 10}
_OBSERVABLE_ORDERS = {"square": 10, "cubic": 6}  # strings are far more numerous than loops, and share no symmetry
_DISTANCES = (1, 2, 3)
_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--beta", type=float, metavar="B", help="contract one lattice at this inverse temperature")
    task.add_argument("--figures", metavar="DIR", help="draw the study of the expansions here, as PNG and CSV files")
    parser.add_argument("--threads", type=positive_int, metavar="N", help="default: one a core")
    lattice = parser.add_argument_group("with --beta")
    lattice.add_argument("--lattice", choices=tuple(_AXES), help="default: square")
    lattice.add_argument("--size", type=positive_int, metavar="L", help="sites a side; default: 16, or 10 if cubic")
    lattice.add_argument(
        "--order", type=natural_int, metavar="M", help=f"the most bonds in a term; default: {_DEFAULTS['order']}"
    )
    lattice.add_argument(
        "--expansion", choices=("cluster", "cumulant", "loop", "none"), help=f"default: {_DEFAULTS['expansion']}"
    )
    lattice.add_argument(
        "--observable_order",
        type=natural_int,
        metavar="M",
        help="the same for the energy and the other observables; default: --order, up to 10, or 6 if cubic",
    )
    lattice.add_argument(
        "--fixed_points",
        choices=("heaviest", "all"),
        help="with all, log Z adds up an ordered magnet's two fixed points; default: heaviest",
    )
    lattice.add_argument("--json", action="store_true", default=None, help="print one JSON object instead of a table")


def run(args: argparse.Namespace) -> None:
    """Prints log Z and the observables from BP, from each order and exactly, or draws the figures."""
    given = {
        name: value
        for name in ("size", *_DEFAULTS, "observable_order", "json")
        if (value := getattr(args, name)) is not None
    }
    if args.figures is not None:
        if given:
            raise ValueError(f"--{next(iter(given))} goes with --beta; the figures choose their own lattices")
        _draw_figures(args.figures, args.threads)
        return
    options = _DEFAULTS | given
    name, threads = options["lattice"], args.threads
    size = options.get("size", _SIZES[name])
    network = (ising.square_lattice if name == "square" else ising.cubic_lattice)(size, args.beta)
    with compile_notice(), expecting_rivals():
        result = contract(network, threads=threads, **{key: options[key] for key in _DEFAULTS if key != "lattice"})
        order = options.get("observable_order", min(result.order, _OBSERVABLE_ORDERS[name]))
        order = 0 if result.expansion == "none" else order
        magnet = Ferromagnet(
            size, args.beta, order=order, expansion=result.expansion, threads=threads, axes=_AXES[name]
        )
        report = _report(name, size, args.beta, result) | _observables(magnet)
    print(json.dumps(report, allow_nan=False) if args.json else f"{_table(report)}\n\n{_observables_table(report)}")


def _draw_figures(folder: str, threads: int | None) -> None:
    with interrupt_kills():  # matplotlib is slow to import, and the table does without it
        importlib.import_module("matplotlib.figure")

    with compile_notice(), expecting_rivals(), status_line() as draw:
        written = ising.write_figures(folder, threads=threads, progress=draw)
    print(*written, sep="\n")


def _report(lattice: str, size: int, beta: float, result: Contraction) -> dict[str, Any]:
    is_square, is_hot = lattice == "square", beta < ising.CUBIC_BETA_CRITICAL

    def per_site(value: float | complex) -> float | None:
        """None where a truncated series makes Z negative or zero, or nothing measures the error."""
        return value / size ** _AXES[lattice] if isinstance(value, float) and math.isfinite(value) else None

    return {
        "version": _JSON_VERSION,
        "lattice": lattice,
        "size": size,
        "beta": beta,
        "expansion": result.expansion,
        "order": result.order,
        "fixed_points": max(len(result.parts), 1),
        "bp": per_site(result.log_z_at(0)),
        "orders": {str(weight): per_site(result.log_z_at(weight)) for weight in result.terms if weight},
        "exact": per_site(ising.exact_log_z(size, beta)) if is_square else None,
        "onsager": ising.onsager_log_z(beta) if is_square else None,
        "series": ising.cubic_series_log_z(beta) if is_hot and not is_square else None,
        "converged": result.converged,
        "error_estimate": per_site(result.error_estimate),
        "error_condition": result.error_condition,
        "decay_rate": result.decay.rate if math.isfinite(result.decay.rate) else None,
        "decay_threshold": result.decay.threshold,
    }


def _observables(magnet: Ferromagnet) -> dict[str, Any]:
    def number(value: float) -> float | None:
        return float(value) + 0.0 if math.isfinite(value) else None

    def described(observable: Observable) -> dict[str, Any]:
        return {
            "bp": number(observable.values[0]),
            "orders": {str(order): number(value) for order, value in enumerate(observable.values) if order},
            "exact": number(observable.exact),
            "error_estimate": number(observable.error_estimate),
        }

    found = {
        "energy": magnet.energy(),
        "magnetisation": magnet.magnetisation(),
        "specific_heat": magnet.specific_heat(),
    }
    found |= {f"correlation_{distance}": magnet.correlation(distance) for distance in _DISTANCES}
    return {"fixed_point": magnet.fixed_point, "observables": {name: described(each) for name, each in found.items()}}


def _observables_table(report: dict[str, Any]) -> str:
    columns = report["observables"].values()
    rows = {"BP": [column["bp"] for column in columns]}
    for order in report["observables"]["energy"]["orders"]:
        if (row := [column["orders"][order] for column in columns]) != [*rows.values()][-1]:
            rows[f"order {order}"] = row
    rows["exact" if report["lattice"] == "square" else "series"] = [column["exact"] for column in columns]
    lines = [f"{'':<10}" + "".join(f"{name.replace('_', ' '):>15}" for name in report["observables"])]
    for name, row in rows.items():
        lines.append(f"{name:<10}" + "".join(f"{'-':>15}" if value is None else f"{value:>z15.6f}" for value in row))
    lines += ["", "Per site, and for two spins 1, 2 and 3 apart in a row. The last row is the infinite lattice's."]
    if report["fixed_point"] == "paramagnet":
        return "\n".join([*lines, "The magnetisation belongs to BP's paramagnetic fixed point"])
    return "\n".join(
        [*lines, "The magnetisation belongs to BP's fixed point with spins up; its mirror image has the opposite one"]
    )


def _table(report: dict[str, Any]) -> str:
    size, axes = report["size"], _AXES[report["lattice"]]
    known = report["exact"] if axes == 2 else report["series"]
    shape = " x ".join([str(size)] * axes)
    lines = [
        f"{shape} periodic Ising lattice, beta = {report['beta']:g}, expansion: {report['expansion']}",
        "",
        f"{'':<10}{'log Z per site':>16}" + ("" if known is None else f"{'error':>12}"),
    ]
    for name, value in {"BP": report["bp"], **{f"order {m}": value for m, value in report["orders"].items()}}.items():
        error = "" if known is None or value is None else f"{value - known:>12.2e}"
        lines.append(f"{name:<10}" + (f"{'Z <= 0':>16}" if value is None else f"{value:>16.10f}") + error)
    if axes == 2:
        lines += [f"{'exact':<10}{known:>16.10f}", f"{'Onsager':<10}{report['onsager']:>16.10f}  (infinite lattice)"]
    elif known is not None:
        lines.append(f"{'series':<10}{known:>16.10f}  (infinite lattice, to tanh(beta)^16)")
    lines.append("")
    estimate = "none" if report["error_estimate"] is None else f"{report['error_estimate']:.1e} per site"
    lines.append(f"error estimate: {estimate} ({report['error_condition']})")
    if report["decay_rate"] is not None:
        rate, threshold = report["decay_rate"], report["decay_threshold"]
        lines.append(f"loop decay rate: {rate:.2f} (the convergence theorem asks for more than {threshold:.2f})")
    if report["fixed_points"] > 1:
        lines.append("log Z is the sum over BP's two fixed points, with spins up and with spins down")
    elif report["fixed_point"] != "paramagnet" and report["error_estimate"] != 0:
        missing = math.log(2) / size**axes
        lines.append(f"BP has chosen spins up; the mirror image, up to log(2) / sites = {missing:.1e}, is left out")
    return "\n".join(lines)
