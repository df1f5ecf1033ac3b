"""Error budgets, against the exact derivatives of small circuits."""

import math
import re

import numpy as np
import pymatching
import pytest
import stim
from memories import REPETITION, memory

from bpdecode import studies


def exact_rate(circuit, predictions, kept):
    """Sums the chances of all syndromes and flips. Bit 0 is the observable."""
    chances, states = np.eye(1, 2 << circuit.num_detectors)[0], np.arange(2 << circuit.num_detectors)
    for error in circuit.detector_error_model().flattened():
        if error.type == "error":
            mask = sum(2 << one.val if one.is_relative_detector_id() else 1 for one in error.targets_copy())
            chances += error.args_copy()[0] * (chances[states ^ mask] - chances)
    chances = chances.reshape(-1, 2) * kept[:, None]
    return chances[np.arange(len(chances)), 1 - predictions].sum() / chances.sum()


def exact_slope(circuit, share, postselected=()):
    """With matching held fixed. `share(name, tag, qubits, measurements so far)` is each site's part in the kind."""
    syndromes = np.arange(1 << circuit.num_detectors)[:, None] >> np.arange(circuit.num_detectors) & 1
    matching = pymatching.Matching.from_detector_error_model(circuit.detector_error_model(decompose_errors=True))
    predictions, kept = matching.decode_batch(syndromes)[:, 0].astype(int), ~syndromes[:, postselected].any(axis=1)

    def rate(step):
        scaled = stim.Circuit()
        for item in circuit.flattened():
            if not (stim.gate_data(item.name).is_noisy_gate and item.gate_args_copy()):
                scaled.append(item)
                continue
            for group in item.target_groups():
                part = share(item.name, item.tag, [one.value for one in group], scaled.num_measurements)
                scaled.append(item.name, group, item.gate_args_copy()[0] * math.exp(step * part))
        return exact_rate(scaled, predictions, kept)

    return math.log(rate(1e-4) / rate(-1e-4)) / 2e-4


def agrees(ours, truth):
    return abs(ours.slope - truth) < min(0.1, 1.7 * (ours.high - ours.slope))


@pytest.mark.parametrize(("p", "method"), [(0.05, "sampling"), (1e-4, "splitting")])
def test_every_table_has_the_exact_slopes(p, method):
    text = str(memory(REPETITION, 3, 3, p, "gate reset data")).replace("DEPOLARIZE1", "DEPOLARIZE1[idle]")
    circuit = stim.Circuit(text.replace("MR ", f"MR({3 * p}) "))
    budget = studies.error_budget(circuit, "pymatching", seed=0, relative_error=0.03)
    assert budget.estimate.method == method and set(budget.slopes) == {"idle", "DEPOLARIZE2", "X_ERROR", "MR"}
    for kind, ours in budget.by_kind.items():
        assert agrees(ours, exact_slope(circuit, lambda name, tag, *_, kind=kind: (tag or name) == kind))
        assert (budget.slopes[kind], *budget.intervals[kind]) == ours
    for qubit, ours in budget.by_qubit.items():
        assert agrees(ours, exact_slope(circuit, lambda _, __, on, ___, qubit=qubit: (qubit in on) / len(on)))
    assert list(budget.by_round) == [0, 1, 2]
    assert agrees(budget.by_round[1], exact_slope(circuit, lambda *site: site[3] in (2, 3)))
    assert agrees(budget.total, exact_slope(circuit, lambda *_: 1))
    assert budget.by_tag["idle"] == budget.by_kind["idle"] == budget.by_instruction["DEPOLARIZE1"]
    for table in (budget.by_kind, budget.by_tag, budget.by_qubit, budget.by_round):
        assert sum(one.slope for one in table.values()) == pytest.approx(budget.total.slope)


def test_the_rate_is_that_of_the_shots_that_are_kept():
    circuit = memory(REPETITION, 3, 2, 0.12, "gate measure data")
    budget = studies.error_budget(circuit, "pymatching", seed=0, relative_error=0.03, postselected=[0, 1])
    assert budget.estimate.discarded > 0.4
    assert agrees(budget.total, exact_slope(circuit, lambda *_: 1, postselected=[0, 1]))


def test_erasures_exclude_each_other():
    """Three bits fail only when all are erased, however likely that is."""
    lines = ["HERALDED_ERASE(0.5) 0 1 2", *(f"DETECTOR rec[-{bit}]" for bit in (1, 2, 3)), "M 0 1 2"]
    lines += ["DETECTOR rec[-1] rec[-2]", "DETECTOR rec[-2] rec[-3]", "OBSERVABLE_INCLUDE(0) rec[-1]"]
    budget = studies.error_budget(stim.Circuit("\n".join(lines)), seed=0, relative_error=0.02)
    assert agrees(budget.by_kind["HERALDED_ERASE"], 3) and agrees(budget.by_qubit[1], 1)


def test_a_model_s_tags_share_their_twins_and_stay_text_in_the_plot(tmp_path):
    lines = r"error[$\Bfrac$](0.003) D0 L0", "error(0.001) D0 L0", "error[far](0.01) D0", "detector(1, 7) D0"
    budget = studies.error_budget(stim.DetectorErrorModel("\n".join(lines)), seed=0)
    assert budget.slopes == pytest.approx({r"$\frac$": 0.75, "error": 0.25, "far": 0}, abs=0.02)
    assert list(budget.by_round) == [7] and not budget.by_qubit
    assert re.search(r"^error +0\.2", str(budget), re.MULTILINE)
    budget.plot(tmp_path / "budget.svg")
    assert r"$\frac$" in (tmp_path / "budget.svg").read_text()


@pytest.mark.filterwarnings("ignore:pymatching")
def test_a_run_without_failures_says_so():
    with pytest.raises(ValueError, match="too few for a budget"):
        studies.error_budget(stim.DetectorErrorModel("error(0.1) D0 L0"), "pymatching", max_seconds=0.3)
