"""Lambda and the distance for a target, on rates that are made to a known formula, and the plot of both kinds."""

import numpy as np
import pytest
import sinter

from bpdecode import studies


def per_shot(d, factor):
    """d rounds, each with the rate 0.01 / factor^((d - 3) / 2)."""
    return (1 - (1 - 0.02 * factor ** ((3 - d) / 2)) ** d) / 2


def counted(d, p, errors, shots=100_000):
    return sinter.TaskStats(f"{d} {p}", "any", {"d": d, "p": p, "rounds": d}, shots, int(errors))


def estimated(d, p, rate, **more):
    labels = {"d": d, "p": p, "rounds": d}
    return studies.FailureRateEstimate("any", labels, f"{d} {p}", rate, (rate / 1.1, rate * 1.1), **more)


def test_intervals_cover_lambda_and_the_distance():
    generator = np.random.default_rng(0)
    rows = [
        counted(d, (run + 1) / 1000, generator.binomial(100_000, per_shot(d, 4)))
        for run in range(200)
        for d in (3, 5, 7)
    ]
    fits = studies.fit_suppression(rows, target_rate=1.01 * 0.01 / 4**20)
    assert 182 <= sum(fit.interval[0] < 4 < fit.interval[1] for fit in fits) < 200
    assert sum(fit.target_interval[0] <= 43 <= fit.target_interval[1] for fit in fits) >= 182
    assert {fit.target_distance for fit in fits} == {43, 45}


def test_counts_and_estimates_fit_together_and_only_below_threshold():
    results = [counted(3, 0.001, 1e5 * per_shot(3, 10)), counted(9, 0.001, 0)]
    results += [estimated(d, 0.001, per_shot(d, 10)) for d in (9, 11)]
    results += [counted(d, 0.02, 1e5 * per_shot(d, 0.8)) for d in (3, 5)]
    (fit,) = studies.fit_suppression(results, target_rate=2e-12)
    assert (fit.p, fit.factor, fit.distances) == (0.001, pytest.approx(10, rel=1e-3), (3, 9, 11))
    assert str(fit).endswith("by extrapolation, 2e-12 per round needs d=23 (23 to 23)")
    with pytest.raises(ValueError, match="target_rate must be above 0"):
        studies.fit_suppression(results, target_rate=0)


def test_a_factor_that_is_not_constant_gets_a_wider_interval():
    straight, bent = (
        studies.fit_suppression(estimated(d, 0.001, per_shot(d, 10) * (bend if d == 5 else 1)) for d in (3, 5, 7))[0]
        for bend in (1, 2)
    )
    assert straight.interval[1] < 10.8 and bent.interval[1] > 15


def test_the_plot_tells_estimates_from_counts():
    results = [counted(3, 0.01, 500), estimated(3, 0.001, 1e-6), estimated(3, 1e-4, 1e-9, diagnosis=("doubt",))]
    (panel,) = studies.plot_thresholds(results).axes
    drawn = {(line.get_marker(), line.get_markerfacecolor() == "white"): line for line in panel.lines[:3]}
    assert drawn["o", False].get_ydata().tolist() == [1e-9, 1e-6, 5e-3]
    assert drawn["o", True].get_ydata().tolist() == [1e-9, 1e-6]
    assert drawn["x", False].get_xdata().tolist() == [1e-4]
    assert {"sampled", "estimated by splitting", "has a diagnosis"} < set(panel.get_legend_handles_labels()[1])
    assert panel.get_ylim()[0] < 1e-9
