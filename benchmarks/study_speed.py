"""Shots a second through `sinter collect` and `bpdecode threshold`, on one worker, beside matching.

    python benchmarks/study_speed.py [CIRCUIT ...]

Each command runs twice, for a few shots and for many, and is timed from outside. The difference is its steady speed,
sampling and bookkeeping included.
"""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from _report import figure, hardware, print_table
from _workloads import surface_circuit

DECODERS = ("pymatching-correlated", "pymatching", "bpdecode")
FEW_SHOTS = 2000
SINTER = Path(sysconfig.get_path("scripts"), "sinter")
COMMANDS = {
    "sinter collect": [SINTER, "collect", "--custom_decoders_module_function", "bpdecode:sinter_decoders"],
    "bpdecode threshold": [sys.executable, "-m", "bpdecode", "threshold"],
}


def seconds(command: list[object], circuit: Path, decoder: str, shots: int) -> float:
    flags = [
        "--circuits",
        circuit,
        "--decoders",
        decoder,
        "--max_shots",
        shots,
        "--max_errors",
        shots,
        "--processes",
        1,
    ]
    began = time.perf_counter()
    subprocess.run([*map(str, [*command, *flags]), "--quiet"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def rows(circuits: list[Path], shots: int) -> Iterator[list[object]]:
    for circuit in circuits:
        seconds(COMMANDS["bpdecode threshold"], circuit, "bpdecode", 100_000)  # compiles the kernels
        for name, command in COMMANDS.items():
            speeds = []
            for decoder in DECODERS:
                few, many = (seconds(command, circuit, decoder, count) for count in (FEW_SHOTS, FEW_SHOTS + shots))
                speeds.append(shots / (many - few))
                cells = [figure(speeds[-1]), f"{speeds[-1] / speeds[0]:.2f}", f"{few:.1f}"]
                yield [circuit.stem, f"`{name}`", f"`{decoder}`", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("circuits", nargs="*", type=Path, help="default: stim's surface code at d = 7, p = 0.001")
    parser.add_argument("--shots", type=int, default=1_500_000, help="default: %(default)s")
    args = parser.parse_args()
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        default = Path(folder, "d=7,p=0.001.stim")
        surface_circuit(7, 0.001).to_file(default)
        header = ["Circuit", "Command", "Decoder", "Shots a second", "Over correlated matching", "Start-up, s"]
        print_table(header, rows(args.circuits or [default], args.shots))


if __name__ == "__main__":
    main()
