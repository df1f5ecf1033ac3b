"""`bpdecode ising`."""

import argparse
import json
import math
from typing import Any

from bpdecode import ising
from bpdecode._jit import compile_notice
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import natural_int, positive_int
from bpdecode.cli._status_line import status_line
from bpdecode.network import Contraction, contract
from bpdecode.network._diagnosis import expecting_rivals

_DEFAULTS: dict[str, Any] = {"size": 16, "order": 8, "expansion": "cluster"}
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
    lattice.add_argument("--json", action="store_true", default=None, help="print one JSON object instead of a table")


def run(args: argparse.Namespace) -> None:
    """Prints log Z per site from BP, from each order and exactly, or draws the figures."""
    given = {name: value for name in (*_DEFAULTS, "json") if (value := getattr(args, name)) is not None}
    if args.figures is not None:
        if given:
            raise ValueError(f"--{next(iter(given))} goes with --beta; the figures choose their own lattices")
        _draw_figures(args.figures, args.threads)
        return
    options = _DEFAULTS | given
    network = ising.square_lattice(options["size"], args.beta)
    with compile_notice(), expecting_rivals():
        result = contract(network, order=options["order"], expansion=options["expansion"], threads=args.threads)
    report = _report(options["size"], args.beta, result)
    print(json.dumps(report, allow_nan=False) if args.json else _table(report))


def _draw_figures(folder: str, threads: int | None) -> None:
    with interrupt_kills():  # matplotlib is slow to import, and the table does without it
        from bpdecode.studies._ising_figures import write_figures

    with compile_notice(), expecting_rivals(), status_line() as draw:
        written = write_figures(folder, threads=threads, progress=draw)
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
