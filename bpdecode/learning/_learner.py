"""Fits a model to a sample: sets aside what is broken, finds what is missing, and then shrinks the rates."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import stim

from bpdecode._dem import ErrorModel, Heralds, Rounds, matrix_of, numbered
from bpdecode._native import Reals
from bpdecode.learning._broken import Broken, Mask, dead_among, find_broken, shots_slip
from bpdecode.learning._contexts import choose_contexts
from bpdecode.learning._heralds import with_heralds_learned
from bpdecode.learning._impossible import blame_for_impossible
from bpdecode.learning._labels import Calibration
from bpdecode.learning._likelihood import Likelihood
from bpdecode.learning._missing import Support, are_independent, joint_rates, missing_mechanisms
from bpdecode.learning._rates import Mechanisms, chance_of, rarer_side, rate_of
from bpdecode.learning._sample import Sample, count_bits
from bpdecode.learning._shrinkage import ADDED, BROAD, LEAST_RATE, SINGLE, Fitter, levels_of
from bpdecode.learning._writing import Added, ModelText

_CERTAIN = 1 - 1e-9
_LEAST_SHOWN = 0.02  # of the detectors' bits
_GAIN_A_PIECE = 0.15  # held-out nats, for each time that a piece of a burst is expected to strike
_LABEL_EVIDENCE = 8.0  # nats by which labels must overrule an added mechanism's parts


@dataclasses.dataclass(frozen=True)
class Learned:
    """A learned model, and how it came about."""

    model: stim.DetectorErrorModel
    from_training: ErrorModel  # the same errors, fitted without the held-out shots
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
    doubts: list[str]  # what the user must be warned of
    calibration: Calibration | None = None  # of `from_training`


class Learner:
    """Its rows are the detectors, and then the observables if there are labels."""

    def __init__(
        self,
        errors: ErrorModel,
        heralds: Heralds | None,
        samples: tuple[Sample, Sample],
        rounds: Rounds,
        spread: Callable[..., Any],
        progress: Callable[[str], None],
    ) -> None:
        self.errors, self.heralds, self.rounds, self.spread, self.progress = errors, heralds, rounds, spread, progress
        self.training, self.held_out = self.samples = samples
        self.detectors, self.shots = errors.checks.shape[0], self.training.count + self.held_out.count
        self.flips = scipy.sparse.vstack([errors.checks, errors.observables], "csc", float)[: len(self.training.bits)]
        self.usable, self.is_fitted = np.ones(self.flips.shape[0], bool), np.ones(len(errors.priors), bool)
        if heralds is not None:
            self.usable[heralds.detectors] = self.is_fitted[heralds.lists.indices] = False
        self.is_free = self.is_fitted.copy()  # of any herald
        self.left_out: list[Support] = []
        self.steps = itertools.count(1)

    def learn(self, text: ModelText, add_mechanisms: bool) -> Learned:
        fired = (count_bits(self.training.bits) + count_bits(self.held_out.bits))[: self.detectors] / self.shots
        start = self.errors.priors
        if self.heralds is not None:
            start = with_heralds_learned(start, self.errors, self.heralds, self.training)
        broken, shown = self._set_aside_broken()
        known = self._mechanisms(start)
        found, rates = self._missing(known, broken) if add_mechanisms else ({}, known.rates)
        known, found = self._revived(known, found)
        priors = rarer_side(known.probabilities(rates)) * self.is_free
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
        size = len(known.rates)
        events = final.rates * [sum(row < self.detectors for row in own) for own in known.rows + rows]
        slip = shots_slip(broken, known.flips[: self.detectors], known.rates, self.training, events)
        doubts = [slip, *broken.messages()]
        if shown < _LEAST_SHOWN:
            doubts.append(f"heralds or updates touch all but {shown:.1%} of the detectors' bits, so little is learned")

        lone = np.flatnonzero(broken.inverted | broken.stuck | broken.dead)
        added += [Added((row,), [frozenset([f"D{row}"])]) for row in lone.tolist()]
        lone_priors = np.where(broken.inverted[lone], _CERTAIN, 0.5)
        trained, probabilities = (
            np.concatenate([known.probabilities(fit.rates[:size]), chance_of(fit.rates[size:]), lone_priors])
            for fit in (chosen, final)
        )
        checks, observables = (
            scipy.sparse.hstack([own, matrix_of([getattr(new, name) for new in added], own.shape[0])], "csc", np.uint8)
            for own, name in ((self.errors.checks, "detectors"), (self.errors.observables, "observables"))
        )
        return Learned(
            model=text.rewritten(probabilities, added),
            from_training=ErrorModel(checks, observables, trained),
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
            fired=fired,
            expected_before=self._firing(self.errors.checks, self.errors.priors, fired),
            expected_after=self._firing(checks, probabilities, fired),
            doubts=doubts,
        )

    def _firing(self, checks: scipy.sparse.csc_matrix, priors: Reals, fired: Reals) -> Reals:
        """Each detector's chance. A conditional herald's is not in the model, and is taken from the shots."""
        priors, rows = priors.copy(), np.zeros(0, np.int64)
        if self.heralds is not None:
            rows, lists = (
                self.heralds.detectors[self.heralds.is_conditional],
                self.heralds.lists[self.heralds.is_conditional],
            )
            priors[lists.indices] *= np.repeat(fired[rows], np.diff(lists.indptr))
        chances = np.abs(checks @ (priors > 0.5) % 2 - chance_of(checks @ rate_of(rarer_side(priors))))
        chances[rows] = fired[rows]
        return chances

    def _mechanisms(self, priors: Reals) -> Mechanisms:
        flips = scipy.sparse.diags(self.usable * 1.0) @ self.flips @ scipy.sparse.diags(self.is_fitted * 1.0)
        return Mechanisms(flips.tocsc(), priors)

    def _set_aside_broken(self) -> tuple[Broken, float]:
        """Makes each row's usual value 0. Also gives the share of the detectors' bits that are not hidden."""
        checks, priors, rows = self.errors.checks, self.errors.priors * self.is_free, slice(self.detectors)
        for sample in self.samples:
            sample.invert(self.flips @ (priors > 0.5) % 2 > 0)
        fired, shown = np.add(self.training.tally(rows), self.held_out.tally(rows)) * self.usable[rows]
        share = shown.sum() / (self.shots * self.usable[rows].sum()) if self.usable[rows].any() else 1.0
        broken = find_broken(fired, shown, chance_of(checks @ rate_of(rarer_side(priors))))
        for sample in self.samples:
            sample.invert(np.append(broken.inverted, np.zeros(len(self.usable) - self.detectors, bool)))
        self.usable[rows] &= ~(broken.stuck | broken.postselected)
        if (silent := broken.postselected).any():
            known = self._mechanisms(np.where(self._flipping(silent), rarer_side(priors) / 2, priors))
            dead = dead_among(silent, checks, known, self._loose_fit(self._fitter(known, [], np.zeros(0))))
            broken = broken._replace(dead=dead, postselected=silent & ~dead)
            self.is_fitted &= ~self._flipping(broken.postselected)
        return broken, share

    def _flipping(self, detectors: Mask) -> Mask:
        return detectors.astype(int) @ self.errors.checks > 0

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

    def _missing(self, known: Mechanisms, broken: Broken) -> tuple[dict[Support, float], Reals]:
        """The mechanisms that a loose fit of the known ones leaves unexplained, with rough rates; and that fit."""
        rates = self._loose_fit(self._fitter(known, [], np.zeros(0)))
        self.progress("looking for missing mechanisms")
        checks, usable = known.flips[: self.detectors], self.usable[: self.detectors]
        found = missing_mechanisms(checks, rates, self.training, self.rounds, usable)
        if found:
            found, self.left_out = self._worth_adding(known, found)
        extended = scipy.sparse.hstack([self.errors.checks, matrix_of(list(found), self.detectors)], "csc")
        is_flipped = ~(broken.stuck | broken.dead)
        if self.heralds is not None:
            is_flipped[self.heralds.detectors[self.heralds.is_conditional]] = False
        blame = blame_for_impossible(extended, np.hstack([sample.bits for sample in self.samples]), is_flipped) * usable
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
