"""`bpdecode simulate`."""

import argparse
import json
import secrets
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import stim

import bpdecode
from bpdecode import files
from bpdecode._basics import CONFIDENCE, binomial_interval
from bpdecode.cli._batches import paced
from bpdecode.cli._discards import add_discard_options, postselected_detectors
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import (
    add_decoder_options,
    add_gauge_option,
    add_heralds_option,
    decoder_options,
    natural_int,
    positive_int,
)
from bpdecode.cli._rare import add_rare_options, refuse_without_rare
from bpdecode.cli._status_line import status_line, time_left
from bpdecode.cli._windows import (
    PieceDecoder,
    add_window_arguments,
    build_stream_decoder,
    is_windowed,
    with_window_hint,
)

if TYPE_CHECKING:
    from bpdecode.decoding import Verdicts

_DEFAULT_SHOTS = 10_000
_SAMPLE_BITS = 2**22
_MAX_SAMPLE_SHOTS = 2**14
_LONG_RUN_SHOTS = 64
_JSON_VERSION = 1
_WINDOWS = "window: {window:,} rounds, overlap: {overlap:,} rounds, detectors a round: {detectors_per_round:,}"


class _Tally:
    """One decoder's score so far. `judge` takes a piece of the shots, and gives verdicts if the piece ends them."""

    def __init__(self, name: str, judge: "Callable[[files.Bits], Verdicts | None]", observables: int) -> None:
        self.name, self.judge = name, judge
        self.kept, self.failures, self.seconds = 0, 0, 0.0
        self.by_observable = np.zeros(observables, np.int64)

    def add(self, piece: files.Bits, flagged: np.ndarray) -> None:
        began = time.perf_counter()
        verdicts = self.judge(piece) if len(piece) else None
        self.seconds += time.perf_counter() - began
        if verdicts is not None and verdicts.mistakes is not None:
            kept = ~flagged if verdicts.discarded is None else ~flagged & ~verdicts.discarded
            mistakes = verdicts.mistakes[verdicts.wrong & kept]
            self.kept, self.failures = self.kept + int(kept.sum()), self.failures + len(mistakes)
            bits = np.unpackbits(mistakes, axis=1, bitorder="little")[:, : len(self.by_observable)]
            self.by_observable += bits.sum(axis=0, dtype=np.int64)

    def summary(self, shots: int) -> dict[str, Any]:
        return {
            "shots": shots,
            "discards": shots - self.kept,
            "failures": self.failures,
            "observable_failures": self.by_observable.tolist(),
            "logical_error_rate": self.failures / self.kept if self.kept else None,
            "interval": [float(end) for end in binomial_interval(self.failures, self.kept)],
            "seconds": self.seconds,
            "shots_per_second": shots / max(self.seconds, 1e-9),
        }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    parser.add_argument("--circuit", required=True, metavar="FILE", help="a stim circuit with noise and detectors")
    parser.add_argument("--shots", type=positive_int, metavar="N", help=f"default: {_DEFAULT_SHOTS}")
    parser.add_argument("--seed", type=natural_int, metavar="N", help="seeds the sampling; default: a fresh seed")
    parser.add_argument(
        "--compare", action="store_true", help="also decode the same shots with PyMatching, plain and correlated"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of a table")
    add_decoder_options(parser, seed_flag="--decoder_seed")
    add_heralds_option(parser)
    add_gauge_option(parser)
    add_discard_options(parser, many=False)
    add_window_arguments(parser)
    rare = add_rare_options(parser, "estimate the rate by splitting, which reaches far below what shots can", "")
    where = rare.add_mutually_exclusive_group()
    where.add_argument("--workers", type=positive_int, metavar="N", help="default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, or its .json scheduler file")


def run(args: argparse.Namespace) -> None:
    """Samples and decodes the circuit, and prints each decoder's failure rate and speed."""
    refuse_without_rare(args, "workers", "scheduler")
    if is_windowed(args) and args.rare:
        raise ValueError("--rare decodes whole shots, so it does not go with --window")
    if args.rare:
        with interrupt_kills():
            from bpdecode.cli import _simulate_rare
        _simulate_rare.run(args)
        return
    args.shots = args.shots or _DEFAULT_SHOTS
    with interrupt_kills():
        circuit, model = _read(args)
        from bpdecode.decoding import detector_indices  # it loads numba

        flags = detector_indices("--postselected", postselected_detectors(args, circuit) or [], model.num_detectors)
        width, sample = model.num_detectors + model.num_observables, partial(_sample, circuit)
        judge: Callable[[files.Bits], Verdicts | None]
        min_gap, windows = args.min_gap or 0.0, {}
        if is_windowed(args):
            # A long run is drawn from the model, which holds neither leakage nor a channel's exclusive outcomes.
            is_long = max(circuit.num_detectors, circuit.num_measurements) > files.LONG_SHOT and not args.compare
            is_long &= files.simulator(circuit) is stim and (args.heralds is None or not len(args.heralds))
            streaming = build_stream_decoder(model, args.circuit, args, None if is_long else circuit)
            judge = partial(
                _judge_in_pieces, PieceDecoder(streaming, width, soft=min_gap > 0, max_gap=min_gap), min_gap
            )
            windows = {name: getattr(streaming, name) for name in ("window", "overlap", "detectors_per_round")}
            if is_long:
                sample = partial(_sample_long, streaming)
        else:
            judge = partial(_judge, _decoder(circuit, model, args), min_gap)
        ours = _Tally("bpdecode", judge, model.num_observables)
        peers = _matching_tallies(circuit, args) if args.compare else []
        for tally in peers if windows else [ours, *peers]:  # loads the kernels, as building windows has done
            tally.judge(next(_sample(circuit, 1, seed=0)))
    if not (model.num_observables and model.num_errors):
        missing = "noise" if model.num_observables else "observables"
        warnings.warn(f"{args.circuit} has no {missing}, so no shot can fail", stacklevel=1)

    seed = secrets.randbits(32) if args.seed is None else args.seed
    began, bits, column = time.perf_counter(), 0, 0
    with status_line() as draw:
        for piece in paced(sample(args.shots, seed=seed), width):
            bits += len(piece) * max(piece.shape[1], 1)
            if not column:
                flagged = np.zeros(len(piece), bool)
            flagged |= piece[:, flags[(flags >= column) & (flags < column + piece.shape[1])] - column].any(axis=1)
            column = (column + piece.shape[1]) % max(width, 1)
            if piece.shape[1] == width and flagged.any():  # whole shots that are discarded need no decoding
                piece, flagged = piece[~flagged], flagged[~flagged]
            for tally in (ours, *peers):
                tally.add(piece, flagged)
            done = bits / max(width, 1)  # a share of a long run counts as that share of its shots
            seconds_left = (time.perf_counter() - began) * (args.shots - done) / done
            draw(f"{int(done):,} of {args.shots:,} shots, {ours.failures:,} failures, {time_left(seconds_left)}")

    report = {
        "version": _JSON_VERSION,
        "circuit": args.circuit,
        "detectors": model.num_detectors,
        "error_mechanisms": model.num_errors,
        "observables": model.num_observables,
        "seed": seed,
        "options": decoder_options(args) | ({"min_gap": min_gap} if min_gap else {}),
        **windows,
        **ours.summary(args.shots),
        "compared": {tally.name: tally.summary(args.shots) for tally in peers},
    }
    if not ours.kept:
        warnings.warn("every shot was discarded", stacklevel=1)
    print(json.dumps(report) if args.json else _table(report))


def _read(args: argparse.Namespace) -> tuple[stim.Circuit, stim.DetectorErrorModel]:
    circuit = files.read_circuit(args.circuit, folded=True)  # its model applies the limits on unrolling
    try:
        folded = is_windowed(args) and not args.compare
        model_of: Any = files.folded_model if folded else files.circuit_model
        return circuit, model_of(circuit, allow_gauge_detectors=args.allow_gauge_detectors)
    except files.TooLargeError as error:
        cause = f"{error}. --compare unrolls it for PyMatching" if args.compare else with_window_hint(error, args)
        raise ValueError(f"{args.circuit}: {cause}") from None
    except ValueError as error:
        raise ValueError(f"{args.circuit}: {error}") from None


def _decoder(circuit: stim.Circuit, model: stim.DetectorErrorModel, args: argparse.Namespace) -> "bpdecode.Decoder":
    if args.heralds is not None:
        return bpdecode.Decoder.from_detector_error_model(model, heralds=args.heralds, **decoder_options(args))
    gauges = args.allow_gauge_detectors
    return bpdecode.Decoder.from_stim_circuit(circuit, allow_gauge_detectors=gauges, **decoder_options(args))


def _judge(decoder: "bpdecode.Decoder", min_gap: float, shots: files.Bits) -> "Verdicts":
    from bpdecode.decoding import verdicts_of

    events, flips = map(_packed, np.hsplit(shots, [decoder.num_detectors]))
    try:
        return verdicts_of(decoder, events, flips, min_gap=min_gap)
    except bpdecode.ImpossibleSyndromeError:  # a soft call goes on past such a shot, which then fails
        return verdicts_of(decoder, events, flips, max_gap=1e-9)


def _judge_in_pieces(decoder: PieceDecoder, min_gap: float, piece: files.Bits) -> "Verdicts | None":
    if (answers := decoder.take(piece)) is None:
        return None
    verdicts = _compared(answers.predictions, answers.appended)
    discarded = None if answers.gap is None else answers.gap < min_gap
    return verdicts._replace(wrong=verdicts.wrong | (answers.status != 0), discarded=discarded)


def _compared(predictions: files.Bits, flips: files.Bits) -> "Verdicts":
    from bpdecode.decoding import Verdicts

    mistakes = _packed(predictions ^ flips)
    return Verdicts(mistakes.any(axis=1), mistakes=mistakes)


def _packed(bits: files.Bits) -> files.Bits:
    return np.packbits(bits, axis=1, bitorder="little")


def _sample_long(decoder: "bpdecode.StreamDecoder", shots: int, *, seed: int) -> Iterator[files.Bits]:
    """As `_sample`, but from the circuit's model, and a range of a batch's columns at a time."""
    from bpdecode.streaming import sample_in_pieces  # it loads numba

    rng = np.random.default_rng(seed)
    for start in range(0, shots, _LONG_RUN_SHOTS):
        yield from sample_in_pieces(decoder, min(_LONG_RUN_SHOTS, shots - start), rng)


def _sample(circuit: stim.Circuit, shots: int, *, seed: int) -> Iterator[files.Bits]:
    """Yields uint8[shots, detectors + observables], in batches of a fixed size so that a seed fixes the shots."""
    size = min(max(_SAMPLE_BITS // max(circuit.num_measurements + circuit.num_detectors, 1), 64), _MAX_SAMPLE_SHOTS)
    sampler = circuit.compile_detector_sampler(seed=seed)
    for start in range(0, shots, size):
        with interrupt_kills():
            batch = sampler.sample(min(size, shots - start), append_observables=True)
        yield batch.view(np.uint8)


def _matching_tallies(circuit: stim.Circuit, args: argparse.Namespace) -> list[_Tally]:
    import pymatching

    from bpdecode._dem import is_graphlike

    def judge(matching: pymatching.Matching, correlated: bool, shots: files.Bits) -> "Verdicts":
        events, flips = np.hsplit(shots, [model.num_detectors])
        return _compared(matching.decode_batch(np.ascontiguousarray(events), enable_correlations=correlated), flips)

    model = files.circuit_model(circuit, allow_gauge_detectors=args.allow_gauge_detectors, decompose=True)
    tallies, has_graph = [], is_graphlike(model)
    for name, correlated in (("pymatching", False), ("pymatching_correlated", True)):
        try:
            if not has_graph:  # PyMatching would drop the other errors, without a word
                raise ValueError("its errors do not split into edges")
            matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
        except ValueError as error:
            warnings.warn(f"{name} cannot decode this circuit: {str(error).splitlines()[0]}", stacklevel=1)
        else:
            tallies.append(_Tally(name, partial(judge, matching, correlated), model.num_observables))
    return tallies


def _table(report: dict[str, Any]) -> str:
    rows = {"bpdecode": report, **report["compared"]}
    discards = any(row["discards"] for row in rows.values())
    lines = [
        f"{report['circuit']}: {report['shots']:,} shots, seed {report['seed']}",
        f"detectors: {report['detectors']:,}, error mechanisms: {report['error_mechanisms']:,}, "
        f"observables: {report['observables']:,}",
        *([_WINDOWS.format(**report)] if "window" in report else []),
        "",
        f"{'decoder':<22}{'failures':>9}{'logical error rate':>20}{f'{CONFIDENCE:.0%} interval':>23}{'shots/s':>12}"
        + f"{'discards':>12}" * discards,
    ]
    for name, row in rows.items():
        rate = "none kept" if row["logical_error_rate"] is None else f"{row['logical_error_rate']:.2e}"
        interval = "{:.2e} to {:.2e}".format(*row["interval"])
        lines.append(
            f"{name:<22}{row['failures']:>9,}{rate:>20}{interval:>23}"
            f"{row['shots_per_second']:>12{',.0f' if row['shots_per_second'] >= 10 else '.2g'}}"
            + f"{row['discards']:>12,}"
            * discards
        )
    if report["observables"] > 1:
        lines += ["", f"{'failures of':<12}" + "".join(f"{name:>23}" for name in rows)]
        for index, counts in enumerate(zip(*(row["observable_failures"] for row in rows.values()), strict=True)):
            lines.append(f"{f'L{index}':<12}" + "".join(f"{count:>23,}" for count in counts))
    return "\n".join(lines)
