"""The failure rate of each preset on large circuits, by `studies.estimate_failure_rate`, with the CPU time it took.

    python benchmarks/rare_models.py MODEL... [--decoders NAME...] [--factor 1.5] [--minutes 15] [--estimates FILE]

With --estimates, a run resumes, and the file keeps the failing errors that it met.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from _report import hardware, print_table
from _workloads import MODEL_HELP, read_source
from rare_checks import described

from bpdecode import studies


def rows(args: argparse.Namespace) -> Iterator[list[object]]:
    limits = {"relative_error": args.factor - 1, "max_seconds": 60 * args.minutes}
    for name in args.models:
        source = read_source(name)
        for decoder in args.decoders:
            began = time.process_time()
            found = studies.estimate_failure_rate(source, decoder, **limits, seed=args.seed, out=args.estimates)
            minutes, (low, high) = (time.process_time() - began) / 60, found.interval
            factor = f"{max(found.rate / low, high / found.rate):.2f}" if low else ""
            faults = min((len(error.faults) for error in found.lightest_errors), default="")
            yield [Path(name).stem, decoder, described(found), factor, f"{minutes:.1f}", f"{found.decodes:,}", faults]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="+", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("--decoders", nargs="+", default=["bpdecode-fast", "bpdecode", "bpdecode-thorough"])
    parser.add_argument("--factor", type=float, default=1.5, help="the interval to stop at; default: %(default)s")
    parser.add_argument("--minutes", type=float, default=15, help="the most for each run; default: %(default)s")
    parser.add_argument("--estimates", metavar="FILE")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the table shows each diagnosis
    print(hardware(), end="\n\n")
    header = ["Model", "Decoder", "Failures per shot", "Within a factor", "CPU minutes", "Decodes", "Fewest faults"]
    print_table(header, rows(args))


if __name__ == "__main__":
    main()
