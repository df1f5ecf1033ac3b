"""The steps from a model and shots to a learned model."""

import dataclasses
import itertools
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse
import stim
from numpy.typing import ArrayLike, NDArray

from bpdecode._basics import available_cores, dense, whole_number
from bpdecode._dem import ErrorModel, Rounds, matrix_of, numbered, packed_shots
from bpdecode._native import Reals
from bpdecode.learning._contexts import choose_contexts
from bpdecode.learning._impossible import blame_for_impossible
from bpdecode.learning._likelihood import Likelihood
from bpdecode.learning._missing import Support, are_independent, joint_rates, missing_mechanisms
from bpdecode.learning._rates import Mechanisms, chance_of, rarer_side, rate_of
from bpdecode.learning._sample import Sample, broken_detectors
from bpdecode.learning._shrinkage import ADDED, BROAD, LEAST_RATE, SINGLE, Fitter, levels_of
from bpdecode.learning._writing import Added, ModelText

_HELD_OUT = 4  # one shot in this many
_MOST_SHOTS = 2**31 - 1
_NAMED_DETECTORS = 8
_GAIN_A_PIECE = 0.15  # held-out nats, for each time that a piece of a burst is expected to strike
_LABEL_EVIDENCE = 8.0  # nats by which labels must overrule an added mechanism's parts


@dataclasses.dataclass(frozen=True)
class Learned:
    """A learned model, and how it came about."""

    model: stim.DetectorErrorModel
    checks: scipy.sparse.csc_matrix  # its [detectors, errors]
    rounds: Rounds
    start: Reals  # the starting probabilities; the model's further errors were added
    probabilities: Reals  # of all the model's errors
    added: list[Added]
    left_out: list[Support]  # detectors that fire together in bursts, which no added mechanism would describe
    spreads: dict[str, float]  # of the levels that the held-out shots asked for
    shots: int
    held_out: int
    loss_before: float  # nats a held-out shot, under the starting model
    loss_after: float  # and under a fit to the other shots
    fired: Reals  # the fraction of the shots in which each detector fired
    expected_before: Reals  # that fraction under each model
    expected_after: Reals


def learn_priors(
    model: stim.DetectorErrorModel,
    shots: ArrayLike,
    observables: ArrayLike | None = None,
    *,
    bit_packed_shots: bool = False,
    tie_rounds: bool = True,
    add_mechanisms: bool = True,
    seed: int = 0,
    threads: int | None = None,
) -> stim.DetectorErrorModel:
    """Fits a model's probabilities to a device's shots.

    The probabilities move from the model's only as far as held-out shots support. Errors that the shots cannot tell
    apart keep their ratios. A detector that is stuck or dead gets a warning, and an error of probability 1/2 that makes
    decoders ignore it.

    Args:
        model: The starting model, decomposed or not.
        shots: Bits `[shots, detectors]`, or little-endian bytes `[shots, ceil(detectors / 8)]` if bit-packed.
        observables: The true flips, if known: bits `[shots, observables]`, or bytes if the shots are bit-packed.
        bit_packed_shots: Whether the shots are bytes.
        tie_rounds: Whether a mechanism's copies in other rounds may share their evidence.
        add_mechanisms: Whether to add mechanisms that the shots demand and the model lacks.
        seed: Picks the held-out shots.
        threads: How many to use; all cores by default. The result does not depend on it.

    Returns:
        The flattened model with new probabilities, followed by any added errors, which have the tag `added`. Matching
        can use it if it can use `model`.

    Examples:
        >>> import stim, bpdecode
        >>> shots = stim.DetectorErrorModel("error(0.2) D0 L0").compile_sampler().sample(100_000)[0]
        >>> learned = bpdecode.learn_priors(stim.DetectorErrorModel("error(0.01) D0 L0"), shots)
        >>> round(learned[0].args_copy()[0], 1)
        0.2
    """
    options = {"tie_rounds": tie_rounds, "add_mechanisms": add_mechanisms, "seed": seed, "threads": threads}
    return learn(model, shots, observables, bit_packed_shots=bit_packed_shots, **options).model  # type: ignore[arg-type]


def learn(
    model: stim.DetectorErrorModel,
    shots: ArrayLike,
    observables: ArrayLike | None = None,
    *,
    bit_packed_shots: bool = False,
    tie_rounds: bool = True,
    add_mechanisms: bool = True,
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Learned:
    """`learn_priors`, with its diagnosis. `progress` is told what is being done."""
    errors = ErrorModel.from_detector_error_model(model)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    threads = available_cores() if threads is None else whole_number("threads", threads, least=1)
    tables = _packed(errors, shots, observables, bit_packed_shots)
    rounds = Rounds.of(model, errors) if tie_rounds else Rounds.single(errors.checks.shape[0])
    with ThreadPoolExecutor(threads) as pool:
        learner = _Learner(errors, tables, rounds, rng, pool.map if threads > 1 else map, progress)
        return learner.learn(ModelText(model), add_mechanisms)


def _packed(
    errors: ErrorModel, shots: ArrayLike, observables: ArrayLike | None, bit_packed: bool
) -> list[tuple[NDArray[np.uint8], int]]:
    """The shots and any labels as bit-packed tables, each with its width in bits."""
    detectors, width = errors.checks.shape[0], errors.observables.shape[0]
    events = packed_shots(shots, detectors, bit_packed=bit_packed)
    if not 0 < len(events) <= _MOST_SHOTS:
        raise ValueError(f"learning needs from 1 to {_MOST_SHOTS} shots, not {len(events)}")
    if observables is None:
        return [(events, detectors)]
    labels = np.asarray(dense(observables))
    labels = labels[:, None] if labels.ndim == 1 and width == 1 else labels
    shapes = [(len(events), width), *([(len(events), (width + 7) // 8)] if bit_packed and width > 1 else [])]
    if labels.shape not in shapes:
        raise ValueError(f"observables must have shape {' or '.join(map(str, shapes))}, not {labels.shape}")
    try:
        return [(events, detectors), (packed_shots(labels, width, bit_packed=labels.shape != shapes[0]), width)]
    except ValueError as error:
        raise ValueError(str(error).replace("shots", "observables", 1)) from None


class _Learner:
    """The shots, split in two. Its rows are the detectors, and then the observables if there are labels."""

    def __init__(
        self,
        errors: ErrorModel,
        tables: list[tuple[NDArray[np.uint8], int]],
        rounds: Rounds,
        rng: np.random.Generator,
        spread: Callable[..., Any],
        progress: Callable[[str], None],
    ) -> None:
        self.errors, self.rounds, self.spread, self.progress = errors, rounds, spread, progress
        self.detectors, self.shots = errors.checks.shape[0], len(tables[0][0])
        self.flips = scipy.sparse.vstack([errors.checks, errors.observables][: len(tables)], "csc", float)
        self.inverted = (self.flips @ (errors.priors > 0.5) % 2).astype(np.uint8)
        held_out, training = np.split(rng.permutation(self.shots), [self.shots // _HELD_OUT])
        self.training, self.held_out = (
            Sample.of(tables, np.sort(part), self.inverted) for part in (training, held_out)
        )
        self.fired = (self.training.fired() + self.held_out.fired())[: self.detectors]
        self.usable = np.ones(self.flips.shape[0], bool)
        self.left_out: list[Support] = []
        self.steps = itertools.count(1)

    def learn(self, text: ModelText, add_mechanisms: bool) -> Learned:
        ignored = self._set_aside_broken()
        known = Mechanisms((scipy.sparse.diags(self.usable * 1.0) @ self.flips).tocsc(), self.errors.priors)
        found, rates = self._missing(known) if add_mechanisms else ({}, known.rates)
        known, found = self._revived(known, found)
        priors = rarer_side(known.probabilities(rates))
        added = [self._relabelled(text.composed(own, priors), found[own], known, rates) for own in sorted(found)]
        guesses = np.array([found[own.detectors] for own in added])

        rows = [(*own.detectors, *(self.detectors + label for label in own.observables)) for own in added]
        rows = [tuple(row for row in own if row < len(self.usable)) for own in rows]
        fitter = self._fitter(known, rows, guesses)
        contexts = fitter.likelihood.contexts
        training, held_out = self.training.patterns(contexts), self.held_out.patterns(contexts)
        chosen = fitter.choose(training, self.training.count, held_out)
        final = fitter.fit(chosen.spreads, training + held_out, self.shots, chosen)

        of_detectors = contexts.rows[contexts.starts[1:] - 1] < self.detectors
        before, after = (
            -fitter.likelihood.by_context(rates, held_out)[of_detectors].sum() / max(self.held_out.count, 1)
            for rates in (np.append(known.rates, 0 * guesses), chosen.rates)
        )
        own_rates, added_rates = np.split(final.rates, [len(known.rates)])
        probabilities = np.concatenate([known.probabilities(own_rates), chance_of(added_rates), [0.5] * len(ignored)])
        added += ignored
        checks = scipy.sparse.hstack([self.errors.checks, matrix_of([own.detectors for own in added], self.detectors)])
        return Learned(
            model=text.rewritten(probabilities, added),
            checks=checks.tocsc(),
            rounds=self.rounds,
            start=self.errors.priors,
            probabilities=probabilities,
            added=added,
            left_out=self.left_out,
            spreads=final.spreads,
            shots=self.shots,
            held_out=self.held_out.count,
            loss_before=float(before),
            loss_after=float(after),
            fired=self._as_given(self.fired / self.shots),
            expected_before=self._as_given(_firing(self.errors.checks, self.errors.priors)),
            expected_after=self._as_given(_firing(checks, probabilities)),
        )

    def _as_given(self, fractions: Reals) -> Reals:
        return np.where(self.inverted[: self.detectors], 1 - fractions, fractions)

    def _set_aside_broken(self) -> list[Added]:
        """Warns of broken detectors, and gives the errors that make a decoder ignore them."""
        masks = broken_detectors(self.fired, self.shots, _firing(self.errors.checks, self.errors.priors))
        for mask, fault in zip(masks, ("stuck, firing in most shots", "dead, firing in no shot"), strict=True):
            if len(broken := np.flatnonzero(mask)):
                names = ", ".join(f"D{row}" for row in broken[:_NAMED_DETECTORS])
                names += f" and {len(broken) - _NAMED_DETECTORS} more" if len(broken) > _NAMED_DETECTORS else ""
                warnings.warn(f"{names}: {fault}. The learned model ignores such detectors", stacklevel=5)
                self.usable[broken] = False
        return [_lone(row) for row in np.flatnonzero(~self.usable).tolist()]

    def _fitter(self, known: Mechanisms, new_rows: list[tuple[int, ...]], new_rates: Reals) -> Fitter:
        self.progress("counting patterns")
        rows, rates = known.rows + new_rows, np.append(known.rates, new_rates)
        flips = matrix_of(rows, len(self.usable))
        likelihood = Likelihood(flips, choose_contexts(flips, rates, self.detectors, self.shots), self.spread)
        supports = [tuple(row for row in own if row < self.detectors) for own in rows]
        levels = levels_of(supports, self.rounds, len(known.rows)) if rows else {}
        return Fitter(
            likelihood, rates, levels, lambda spreads: self.progress(f"step {next(self.steps)}: {[*spreads][-1]}")
        )

    def _missing(self, known: Mechanisms) -> tuple[dict[Support, float], Reals]:
        """The mechanisms that a loose fit of the known ones leaves unexplained, with rough rates; and that fit."""
        rates = self._loose_fit(self._fitter(known, [], np.zeros(0)))
        self.progress("looking for missing mechanisms")
        checks, usable = known.flips[: self.detectors], self.usable[: self.detectors]
        found = missing_mechanisms(checks, rates, self.training, self.rounds, usable)
        if found:
            found, self.left_out = self._worth_adding(known, found)
        extended = scipy.sparse.hstack([checks, matrix_of(list(found), self.detectors)], "csc")
        blame = blame_for_impossible(extended, np.hstack([self.training.bits, self.held_out.bits]), usable)
        found |= {(row,): float(rate_of(blame[row] / self.shots)) for row in np.flatnonzero(blame).tolist()}
        return found, rates

    def _revived(self, known: Mechanisms, found: dict[Support, float]) -> tuple[Mechanisms, dict[Support, float]]:
        """Where the model has a found mechanism, but rules it out, raises that one and adds no other."""
        supports = [tuple(row for row in own if row < self.detectors) for own in known.rows]
        if found.keys().isdisjoint(supports):
            return known, found
        twins, excess = numbered(supports), np.array([found.get(own, 0.0) for own in supports])
        rates = known.rates * (1 + excess / np.bincount(twins, known.rates)[twins])
        return known.restarted(rates), {own: found[own] for own in found.keys() - supports}

    def _worth_adding(
        self, known: Mechanisms, found: dict[Support, float]
    ) -> tuple[dict[Support, float], list[Support]]:
        """Those to add, with their fitted rates, and those to leave out, the strongest first.

        The pieces of a burst stand in for it well on a quiet device. On a noisy one they say little, and take their
        rate from known mechanisms that serve a decoder better. So they must earn their place on the held-out shots.
        """
        fitter, size = self._fitter(known, list(found), np.array(list(found.values()))), len(known.rates)
        rates = self._loose_fit(fitter)
        is_kept = are_independent(found, rates[size:], self.rounds)
        if not is_kept.all():
            is_piece = np.append(np.zeros(size, bool), ~is_kept)
            without = self._loose_fit(dataclasses.replace(fitter, start=np.where(is_piece, LEAST_RATE, fitter.start)))
            counts = self.held_out.patterns(fitter.likelihood.contexts)
            gain = (fitter.likelihood.by_context(rates, counts) - fitter.likelihood.by_context(without, counts)).sum()
            is_kept |= gain > _GAIN_A_PIECE * self.held_out.count * rates[is_piece].sum()
        kept = {own: rate for own, rate, keep in zip(found, rates[size:].tolist(), is_kept, strict=True) if keep}
        return kept, sorted(found.keys() - kept, key=lambda own: (-found[own], own))

    def _loose_fit(self, fitter: Fitter) -> Reals:
        spreads = {name: 1.0 for name in (BROAD, ADDED, SINGLE) if name in fitter.levels}
        counts = self.training.patterns(fitter.likelihood.contexts)
        return fitter.fit(spreads, counts, self.training.count, fitter.unfitted()).rates

    def _relabelled(self, added: Added, rate: float, known: Mechanisms, rates: Reals) -> Added:
        """The mechanism with the effect on the observables that the labels show, where they show it clearly."""
        for row in range(self.detectors, len(self.usable)):
            rows, observable = (*added.detectors, row), row - self.detectors
            (joint,), (variance,) = joint_rates([rows], self.training)
            if rate**2 > 2 * _LABEL_EVIDENCE * variance:
                joint -= rates[known.flips[list(rows)].getnnz(axis=0) == len(rows)].sum()
                for_flip = (joint**2 - (joint - rate) ** 2) / (2 * variance)
                if (-for_flip if observable in added.observables else for_flip) > _LABEL_EVIDENCE:
                    added = added.flipping(observable)
        return added


def _lone(detector: int) -> Added:
    return Added((detector,), [frozenset([f"D{detector}"])])


def _firing(checks: scipy.sparse.spmatrix, priors: Reals) -> Reals:
    """Each detector's probability of differing from its usual value."""
    return chance_of(checks @ rate_of(rarer_side(priors)))
