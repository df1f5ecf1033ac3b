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

_DEFAULTS: dict[str, Any] = {"size": 16, "order": 8, "expansion": "cluster"}
_OBSERVABLE_ORDER = 10  # strings are far more numerous than loops, and share no symmetry
_DISTANCES = (1, 2, 3)
_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--beta", type=float, metavar="B", help="contract one lattice at this inverse temperature")
    task.add_argument("--figures", metavar="DIR", help="draw the study of the expansions here, as PNG and CSV files")
    parser.add_argument("--threads", type=positive_int, metavar="N", help="default: one a core")
    lattice = parser.add_argument_group("with --beta")
    lattice.add_argument("--size", type=positive_int, metavar="L", help=f"sites a side; default: {_DEFAULTS['size']}")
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
        help=f"the same for the energy and the other observables; default: --order, up to {_OBSERVABLE_ORDER}",
    )
    lattice.add_argument("--json", action="store_true", default=None, help="print one JSON object instead of a table")


def run(args: argparse.Namespace) -> None:
    """Prints log Z and the observables from BP, from each order and exactly, or draws the figures."""
    given = {
        name: value for name in (*_DEFAULTS, "observable_order", "json") if (value := getattr(args, name)) is not None
    }
    if args.figures is not None:
        if given:
            raise ValueError(f"--{next(iter(given))} goes with --beta; the figures choose their own lattices")
        _draw_figures(args.figures, args.threads)
        return
    options = _DEFAULTS | given
    network = ising.square_lattice(options["size"], args.beta)
    with compile_notice(), expecting_rivals():
        result = contract(network, order=options["order"], expansion=options["expansion"], threads=args.threads)
        order = (
            0 if result.expansion == "none" else options.get("observable_order", min(result.order, _OBSERVABLE_ORDER))
        )
        magnet = Ferromagnet(options["size"], args.beta, order=order, expansion=result.expansion, threads=args.threads)
        report = _report(options["size"], args.beta, result) | _observables(magnet)
    print(json.dumps(report, allow_nan=False) if args.json else f"{_table(report)}\n\n{_observables_table(report)}")


def _draw_figures(folder: str, threads: int | None) -> None:
    with interrupt_kills():  # matplotlib is slow to import, and the table does without it
        importlib.import_module("matplotlib.figure")

    with compile_notice(), expecting_rivals(), status_line() as draw:
        written = ising.write_figures(folder, threads=threads, progress=draw)
    print(*written, sep="\n")


def _report(size: int, beta: float, result: Contraction) -> dict[str, Any]:
    def per_site(value: float | complex) -> float | None:
        """None where a truncated series makes Z negative or zero, or nothing measures the error."""
        return value / size**2 if isinstance(value, float) and math.isfinite(value) else None

    return {
        "version": _JSON_VERSION,
        "size": size,
        "beta": beta,
        "expansion": result.expansion,
        "order": result.order,
        "bp": per_site(result.vacuum.log_z),
        "orders": {str(weight): per_site(result.log_z_at(weight)) for weight in result.terms},
        "exact": per_site(ising.exact_log_z(size, beta)),
        "onsager": ising.onsager_log_z(beta),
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
    rows["exact"] = [column["exact"] for column in columns]
    lines = [f"{'':<10}" + "".join(f"{name.replace('_', ' '):>15}" for name in report["observables"])]
    for name, row in rows.items():
        lines.append(f"{name:<10}" + "".join(f"{'-':>15}" if value is None else f"{value:>z15.6f}" for value in row))
    lines += ["", "Per site, and for two spins 1, 2 and 3 apart in a row. The exact values are the infinite lattice's."]
    if report["fixed_point"] == "paramagnet":
        return "\n".join([*lines, "The magnetisation belongs to BP's paramagnetic fixed point"])
    return "\n".join(
        [*lines, "The magnetisation belongs to BP's fixed point with spins up; its mirror image has the opposite one"]
    )


def _table(report: dict[str, Any]) -> str:
    size, exact = report["size"], report["exact"]
    lines = [
        f"{size} x {size} periodic Ising lattice, beta = {report['beta']:g}, expansion: {report['expansion']}",
        "",
        f"{'':<10}{'log Z per site':>16}{'error':>12}",
    ]
    for name, value in {"BP": report["bp"], **{f"order {m}": value for m, value in report["orders"].items()}}.items():
        lines.append(f"{name:<10}" + (f"{'Z <= 0':>16}" if value is None else f"{value:>16.10f}{value - exact:>12.2e}"))
    lines += [f"{'exact':<10}{exact:>16.10f}", f"{'Onsager':<10}{report['onsager']:>16.10f}  (infinite lattice)", ""]
    estimate = "none" if report["error_estimate"] is None else f"{report['error_estimate']:.1e} per site"
    lines.append(f"error estimate: {estimate} ({report['error_condition']})")
    if report["decay_rate"] is not None:
        rate, threshold = report["decay_rate"], report["decay_threshold"]
        lines.append(f"loop decay rate: {rate:.2f} (the convergence theorem asks for more than {threshold:.2f})")
    if report["beta"] > ising.BETA_BP and report["error_estimate"] != 0:
        missing = math.log(2) / size**2
        lines.append(f"BP has chosen spins up; the mirror image, up to log(2) / sites = {missing:.1e}, is left out")
    return "\n".join(lines)
