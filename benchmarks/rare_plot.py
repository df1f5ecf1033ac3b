"""Draws docs/images/rare-failures.png: the surface code's failure rate against p, to below 1e-10.

    python benchmarks/rare_plot.py [FLAG...]

Further flags go to `bpdecode threshold`; with `--out stats.csv` the study resumes.
"""

import shlex
import sys
from pathlib import Path

from bpdecode.cli import main

IMAGE = Path(__file__).parent.parent / "docs/images/rare-failures.png"
STUDY = (
    "threshold --rare --code rotated_surface --noise uniform --distances 3 5 7 --rates 0.00003 0.0002 0.001 0.004 "
    "--decoders bpdecode pymatching --relative_error 0.6 --target_rate 1e-12 --seed 1"
)

if __name__ == "__main__":
    arguments = [*STUDY.split(), "--plot", str(IMAGE), *sys.argv[1:]]
    print("bpdecode", shlex.join(arguments), flush=True)
    sys.exit(main(arguments))
