"""Writes a shot's answers from its ranking."""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._native import Bytes, Reals, Record, Words, counter, routine, shifted
from bpdecode.decoding._decision._ranking import Ranking, add_flips, likeliest, move_to_class, spread_flips
from bpdecode.decoding._gf2 import copy, list_bits


class Answers(NamedTuple):
    """Flat arrays with a row for each shot, zero at first. Only a soft call fills `gap`, `flips` and `log_z`."""

    soft: bool
    classes: int  # how many to list for each shot, the chosen one first
    status: Bytes
    predictions: Bytes
    gap: Reals
    flips: Reals
    members: Words  # bit sets of columns
    log_z: Reals  # relative to the likeliest error of all syndromes; left alone where there are fewer classes


class Decision(Record):
    """Errors come in relative to the `flipped` columns, which are taken to have happened, and go out absolute."""

    def __init__(self, ranking: Ranking) -> None:
        self.ranking, self.columns = ranking, ranking.groups.columns
        self.label = counter()  # of the chosen class
        self.member = np.zeros(self.columns.words, np.int64)
        self.listed = np.zeros(self.columns.size, np.int32)


@routine
def write_prediction(stage: Decision, error: Words, flipped: Words, ranked: bool, out: Answers, shot: int) -> None:
    """Chooses the ranking's likeliest class, or the error's own if the shot was not `ranked`."""
    columns, label = stage.columns, 0
    for word in range(columns.words):
        stage.member[word] = error[word] ^ flipped[word]
    if ranked:
        move_to_class(stage.ranking, likeliest(stage.ranking, -1), stage.member)
    count = list_bits(stage.member, 0, columns.words, stage.listed)
    flips = shifted(out.predictions, shot * columns.num_observables)
    for observable in range(columns.num_observables):
        flips[observable] = 0
    add_flips(columns, stage.listed, 0, count, flips)
    for index in range(count):
        label ^= columns.labels[stage.listed[index]]
    stage.label = label
    if out.classes:
        copy(stage.member, shifted(out.members, shot * out.classes * columns.words), 0, columns.words)


@routine
def write_odds(
    stage: Decision, error: Words, flipped: Words, odds: Reals, excess: float, out: Answers, shot: int
) -> None:
    """Writes the soft answers for the class already chosen. The error's own has `excess` more log Z than the error."""
    ranking, columns = stage.ranking, stage.columns
    words, observables, label, log_z, chosen = columns.words, columns.num_observables, stage.label, excess, -1
    held = list_bits(error, 0, words, stage.listed)
    for index in range(held):
        log_z += math.log(odds[stage.listed[index]])
    for word in range(words):
        stage.member[word] = error[word] ^ flipped[word]
    count = list_bits(stage.member, 0, words, stage.listed)
    for index in range(count):
        label ^= columns.labels[stage.listed[index]]
    for entry in range(ranking.size):
        chosen = entry if ranking.labels[entry] == label else chosen
    # The wider search seldom prefers another class. Where it does, the chosen one is raised to a tie with it.
    top, second = ranking.log_odds[likeliest(ranking, -1)], likeliest(ranking, chosen)
    out.gap[shot] = top - ranking.log_odds[second] if second >= 0 else math.inf
    add_flips(columns, stage.listed, 0, count, ranking.parities)
    for observable in range(observables):
        out.flips[shot * observables + observable], ranking.parities[observable] = ranking.parities[observable], 0
    flips, predicted = shifted(out.flips, shot * observables), shifted(out.predictions, shot * observables)
    log_sum = spread_flips(ranking, flips)
    raised = math.exp(top - log_sum) - (math.exp(ranking.log_odds[chosen] - log_sum) if chosen >= 0 else 0.0)
    for observable in range(observables):
        flip = (flips[observable] + raised * predicted[observable]) / (1 + raised)
        if observables == 1 or not (held or label):  # with nothing to explain, no flip is likelier than not
            flip = max(flip, 0.5) if predicted[observable] else min(flip, 0.5)
        flips[observable] = flip
    place = shot * out.classes
    if out.classes:
        out.log_z[place] = log_z + top
    for _ in range(min(out.classes - 1, ranking.size - (chosen >= 0))):
        entry = likeliest(ranking, chosen)
        place += 1
        out.log_z[place], ranking.log_odds[entry] = log_z + ranking.log_odds[entry], -math.inf
        copy(stage.member, shifted(out.members, place * words), 0, words)
        move_to_class(ranking, entry, shifted(out.members, place * words))
