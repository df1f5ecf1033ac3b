"""Each stage alone, from Python, on a repetition code whose answers are known."""

import copy

import numpy as np
import pytest

from bpdecode._dem import ErrorModel, merge
from bpdecode._native import LANES, Record, alone, counter, lists_of
from bpdecode.decoding._beliefs import EVEN_RANK, Beliefs, Schedule, plan, propagate
from bpdecode.decoding._decision import Groups, Ranking, rank
from bpdecode.decoding._gf2 import parity_hashes
from bpdecode.decoding._model import Columns, tanner_graph, weigh
from bpdecode.decoding._search import SOLVED, FirstPass, FirstPassEffort, solve_patches
from bpdecode.decoding._sums import Rivals

BITS = 7


@pytest.fixture(scope="module")
def chain():
    checks = np.eye(BITS - 1, BITS, dtype=int) + np.eye(BITS - 1, BITS, 1, dtype=int)
    model = ErrorModel.from_check_matrix(checks, 0.1, np.eye(1, BITS))
    merged = merge(model)
    bp = Beliefs(Columns(merged), lists_of(tanner_graph(merged.checks)), seed=0)
    return merged, bp, weigh(merged.twins, model.priors[None]).costs


def test_beliefs_rank_the_error_first(chain):
    merged, bp, costs = chain
    errors = np.eye(BITS, dtype=int)  # one in each lane
    fired, ranks = np.zeros(BITS, np.int32), np.zeros(LANES * BITS, np.uint8)
    fired[: BITS - 1] = merged.checks @ errors @ (1 << np.arange(BITS))
    schedule, every = Schedule(bp.columns, bp.tanner), np.arange(BITS, dtype=np.int32)
    alone(plan)(schedule, every, BITS, every, BITS - 1)
    alone(propagate)(bp, schedule, np.repeat(costs, LANES), fired, 8, 0, ranks)
    np.testing.assert_array_equal(ranks.reshape(BITS, LANES)[:, :BITS] < EVEN_RANK, errors)


@pytest.mark.parametrize(("weight", "doubted"), [(1, False), (3, True)])
def test_the_first_pass_finds_the_lightest_error_and_doubts_a_close_call(chain, weight, doubted):
    merged, bp, costs = chain
    effort = FirstPassEffort(plausible=7.0, rival=6.0, surprise=9.0, distrust=9.0)
    stage = FirstPass(bp.columns, rows=BITS)
    fired = (merged.checks @ (np.arange(BITS) < weight) % 2).astype(np.int32)
    assert alone(solve_patches)(stage, effort, fired, 0, costs, np.full(LANES * BITS, EVEN_RANK, np.uint8)) == SOLVED
    assert stage.error[0] == (1 << weight) - 1 and bool(stage.num_doubted) == doubted


def test_the_decision_multiplies_separate_groups(chain):
    rivals = Rivals(chain[1].columns, 2)
    ranking = Ranking(groups := Groups(chain[1].columns, rivals), capacity=2, combinations=4)
    rivals.size, rivals.labels[:], rivals.log_odds[:], groups.group_of[:] = 2, 1, np.log([0.5, 0.25]), [0, 1]
    assert alone(rank)(ranking)
    odds = dict(zip(ranking.labels, np.exp(ranking.log_odds), strict=True))
    assert odds == pytest.approx({0: 1 + 0.5 * 0.25, 1: 0.5 + 0.25})


@pytest.mark.parametrize("seed", range(5))
def test_parities_tell_the_possible_syndromes(seed):
    rng = np.random.default_rng(seed)
    checks = np.zeros((300, 280), int)
    for column in range(280):
        checks[rng.integers(200) + rng.choice(100, 4, replace=False), column] = 1
    merged = merge(ErrorModel.from_check_matrix(checks, 0.1, np.zeros((0, 280))))
    hashes = parity_hashes(Columns(merged), np.ones(merged.checks.shape[1], np.float32))
    assert not any(np.bitwise_xor.reduce(hashes[column.indices]) for column in merged.checks.T)
    assert hashes.all()  # every column is even, so no single event is possible


def test_a_record_copies_and_only_its_counters_change():
    stack = copy.deepcopy(Stack())
    assert stack.items.tolist() == [1, 2]
    stack.size = 3
    assert stack.size == 3
    with pytest.raises(AttributeError, match="no counter"):
        stack.items = np.zeros(9)


class Stack(Record):
    def __init__(self):
        self.size, self.items = counter(), np.array([1, 2])
