"""How true the sums are where they are hardest: on a rival that is far behind, and among dense priors.

    python benchmarks/sums.py empty [MODEL ...] [--published RATE ...]
    python benchmarks/sums.py dense [MODEL ...]

`empty` gives the empty syndrome's flip probability: the failure rate of a circuit that discards each shot with an
event. It stands beside the published rates, or else beside the exact sum. `dense` samples each model as it stands, with
every detector an ordinary one, and sets the gaps beside the exact ones and the failures beside those predicted.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.special
import stim
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, read_source, surface_circuit

from bpdecode import Decoder, codes, noise
from bpdecode._dem import ErrorModel

PRESETS = "fast", "default", "thorough"
EXACT_BITS = 20
SMALL = {
    "empty": {
        "surface-d3-r2": lambda: surface_circuit(3, 0.001, 2),
        "color-d5-r2": lambda: noise.uniform(0.001, rounds=2).circuit(codes.color(5)),
    },
    "dense": {f"surface-d3-r2-p{p}": lambda p=p: surface_circuit(3, p, 2) for p in (0.03, 0.08)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mode", choices=SMALL)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"{MODEL_HELP}; two small ones by default")
    parser.add_argument("--published", type=float, nargs="+", metavar="RATE", help="one for each model")
    parser.add_argument("--shots", type=int, default=200, help="for `dense`; default: %(default)s")
    args = parser.parse_args()
    sources = {Path(name).name.split(".")[0]: read_source(name) for name in args.models}
    sources = sources or {name: make() for name, make in SMALL[args.mode].items()}
    if args.published and len(args.published) != len(sources):
        parser.error(f"--published needs a rate for each of the {len(sources)} models")
    models = {name: error_model(source) for name, source in sources.items()}
    print(hardware())
    if args.mode == "empty":
        header = ["Model", "Published or exact", *(f"`{preset}`, and the ratio" for preset in PRESETS)]
        print_table(header, map(empty_row, models, models.values(), args.published or [None] * len(models)))
    else:
        header = ["Model", "Preset", "Failures", "Predicted", "Widest gap of a failure", "Gap error, rms"]
        print_table(header, (row for name, model in models.items() for row in dense_rows(name, model, args.shots)))


def error_model(source: stim.Circuit | stim.DetectorErrorModel) -> ErrorModel:
    """With the first observable alone."""
    read = ErrorModel.from_stim_circuit if isinstance(source, stim.Circuit) else ErrorModel.from_detector_error_model
    model = read(source)
    return ErrorModel(model.checks, model.observables[:1], model.priors)


def decoder_of(model: ErrorModel, preset: str) -> Decoder:
    return Decoder.from_check_matrix(
        model.checks, model.priors, observables=model.observables, preset=preset, threads=1
    )


def exact_log_odds(model: ErrorModel, shots: np.ndarray) -> np.ndarray | None:
    """Of a flip, from a table of every syndrome and class, if that is small enough."""
    if (height := model.checks.shape[0]) >= EXACT_BITS:
        return None
    states, bits = np.arange(2 << height), 1 << np.arange(height)
    table = (states == 0).astype(float)
    for effect, prior in zip(2 * bits @ model.checks + model.observables.toarray()[0], model.priors, strict=True):
        table = (1 - prior) * table + prior * table[states ^ effect]
    return np.diff(np.log(table.reshape(-1, 2)[shots @ bits]))[:, 0]


def empty_row(name: str, model: ErrorModel, truth: float | None) -> list[str]:
    empty = np.zeros((1, model.checks.shape[0]), np.uint8)
    if truth is None and (log_odds := exact_log_odds(model, empty)) is not None:
        truth = scipy.special.expit(log_odds[0])
    chances = [decoder_of(model, preset).decode_soft_batch(empty).flip_probability[0, 0] for preset in PRESETS]
    return [name, figure(truth), *(figure(ours) + (f", {ours / truth:.2f}" if truth else "") for ours in chances)]


def dense_rows(name: str, model: ErrorModel, count: int) -> Iterator[list[object]]:
    errors = (np.random.default_rng(0).random((len(model.priors), count)) < model.priors[:, None]).astype(np.uint8)
    shots, flips = (model.checks @ errors).T % 2, (model.observables @ errors)[0] % 2
    exact = exact_log_odds(model, shots)
    for preset in PRESETS[:2]:
        soft = decoder_of(model, preset).decode_soft_batch(shots)
        failed = soft.predictions[:, 0] != flips
        signed = np.where(soft.predictions[:, 0], soft.gap, -soft.gap)
        error = "" if exact is None else f"{np.sqrt(np.mean((signed - exact) ** 2)):.2f}"
        predicted, widest = scipy.special.expit(-soft.gap).sum(), soft.gap[failed].max(initial=0)
        yield [name, preset, f"{failed.sum()} / {count}", figure(predicted), f"{widest:.1f}", error]


if __name__ == "__main__":
    main()
