"""`bpdecode simulate --rare`. Apart from `_simulate`, so that plain sampling loads no study code."""

import argparse
import dataclasses
import json
import secrets
import warnings
from collections.abc import Iterator
from typing import Any

import stim

from bpdecode import files, studies
from bpdecode._basics import CONFIDENCE, available_cores
from bpdecode._dem import is_graphlike
from bpdecode.cli._discards import experiment_options
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import decoder_options
from bpdecode.cli._rare import rare_limits
from bpdecode.cli._status_line import progress_listener, status_line

_JSON_VERSION = 1
_PEERS = ("pymatching", "pymatching-correlated")


def run(args: argparse.Namespace) -> None:
    """Estimates each decoder's failure rate, and explains the lightest error on which it failed."""
    for flag, instead in (("shots", "--max_seconds or --relative_error"), ("threads", "--workers")):
        if getattr(args, flag) is not None:
            raise ValueError(f"--{flag} does not go with --rare: give {instead}")
    with interrupt_kills():
        circuit = files.read_circuit(args.circuit)
        try:
            experiment = studies.Experiment(circuit, {}, **experiment_options(args, circuit))
            model = experiment.detector_error_model
        except ValueError as error:
            raise ValueError(f"{args.circuit}: {error}") from None
    options = decoder_options(args) | ({"min_gap": args.min_gap} if args.min_gap else {})
    decoders = ["bpdecode:" + ",".join(f"{name}={value}" for name, value in options.items())]
    if args.compare and is_graphlike(model):
        decoders += _PEERS
    elif args.compare:
        warnings.warn("pymatching cannot decode this circuit: its errors do not split into edges", stacklevel=1)

    seed = secrets.randbits(32) if args.seed is None else args.seed
    with status_line() as draw:
        estimates = studies.estimate_failure_rates(
            [experiment],
            decoders=decoders,
            out=args.estimates,
            seed=seed,
            workers=args.workers or available_cores(),
            scheduler=args.scheduler,
            progress=progress_listener(draw, logs=False),
            **rare_limits(args),
        )
    with interrupt_kills():
        summaries = [_summary(estimate, circuit) for estimate in estimates]
    report = {
        "version": _JSON_VERSION,
        "circuit": args.circuit,
        "detectors": circuit.num_detectors,
        "observables": circuit.num_observables,
        "seed": seed,
        "options": options,
        **summaries[0],
        "compared": {name.replace("-", "_"): summary for name, summary in zip(_PEERS, summaries[1:], strict=False)},
    }
    print(json.dumps(report) if args.json else "\n".join(_table(report)))


def _summary(estimate: studies.FailureRateEstimate, circuit: stim.Circuit) -> dict[str, Any]:
    fields = dataclasses.asdict(estimate)
    return {
        "logical_error_rate": estimate.rate,
        **{key: value for key, value in fields.items() if key not in ("decoder", "metadata", "strong_id", "rate")},
        "blind_spot": estimate.blind_spot,
        "lightest_in_circuit": studies.fault_places(estimate.lightest_errors[0], circuit)
        if estimate.lightest_errors
        else [],
    }


def _table(report: dict[str, Any]) -> Iterator[str]:
    rows = {"bpdecode": report, **report["compared"]}
    yield f"{report['circuit']}: seed {report['seed']}\n"
    discards = any(row["discarded"] for row in rows.values())
    heading = f"{'decoder':<22}{'logical error rate':>19}{f'{CONFIDENCE:.0%} interval':>23}{'by':>11}{'decodes':>14}"
    yield heading + f"{'discarded':>11}" * discards
    for name, row in rows.items():
        interval = "{:.2e} to {:.2e}".format(*row["interval"])
        line = f"{name:<22}{row['logical_error_rate']:>19.2e}{interval:>23}{row['method']:>11}{row['decodes']:>14,}"
        yield line + f"{row['discarded']:>11.3g}" * discards
    for name, row in rows.items():
        yield from (f"\n{name}: {sentence}" for sentence in (*row["diagnosis"], row["blind_spot"]) if sentence)
        for error in row["lightest_errors"][:1]:
            yield f"\nThe lightest error that {name} was seen to fail on, of probability {error['probability']:.2g}:"
            for fault, place in zip(error["faults"], row["lightest_in_circuit"], strict=True):
                yield f"  {fault}: {place}"
