"""The fit and the plots, on made-up counts whose threshold is known."""

import collections

import numpy as np
import pytest
import scipy.stats
import sinter

from bpdecode import studies

RATES = (0.09, 0.1, 0.11, 0.12, 0.13)


def scaling(d, p):
    """Crosses at 0.107 with nu = 1.5, and is no parabola in the fit's variables."""
    return 0.5 * scipy.stats.norm.cdf(-0.55 + 4 * (p - 0.107) * d ** (1 / 1.5))


def rows(rate=scaling, *, rates=RATES, distances=(5, 9, 15), shots=20_000, seed=0, decoder="ours", **labels):
    rng = np.random.default_rng(seed)
    return [
        sinter.TaskStats(
            f"{decoder}{d},{p},{labels}",
            decoder,
            {"d": d, "p": p, **labels},
            shots,
            int(rng.binomial(shots, rate(d, p))),
        )
        for d in distances
        for p in rates
    ]


def test_the_interval_holds_the_threshold_and_matches_the_scatter():
    fits = [studies.fit_thresholds(rows(seed=seed))[0] for seed in range(12)]
    assert sum(fit.interval[0] < 0.107 < fit.interval[1] for fit in fits) >= 10
    scatter = np.std([fit.threshold for fit in fits])
    assert 0.6 < np.mean([np.diff(fit.interval) for fit in fits]) / (2 * 1.96 * scatter) < 1.7
    assert np.mean([fit.nu for fit in fits]) == pytest.approx(1.5, rel=0.1)


def test_the_repetition_codes_exact_curves_cross_at_one_half():
    exact = rows(
        lambda d, p: scipy.stats.binom.sf(d // 2, d, p), rates=(0, 0.1, 0.4, 0.45, 0.52, 0.6, 0.9), shots=10**6
    )
    (fit,) = studies.fit_thresholds(exact)
    assert fit.threshold == pytest.approx(0.5, abs=0.001)
    assert 0.1 not in fit.rates


@pytest.mark.parametrize(
    ("stats", "reason"),
    [
        (rows(rates=(0.06, 0.07, 0.08)), "larger codes fail less at every rate"),
        (rows(rates=(0.13, 0.15, 0.2)), "larger codes fail more at every rate"),
        (rows(shots=30), "beyond their sampling error"),
        (rows(lambda d, p: p), "beyond their sampling error"),
        (rows(lambda d, p: 0), "beyond their sampling error"),
        (rows(distances=[5]), "two known distances"),
        (rows(rates=[0.1]), "two rates"),
    ],
)
def test_curves_that_do_not_cross_give_no_number(stats, reason):
    (fit,) = studies.fit_thresholds(stats)
    assert (fit.threshold, fit.interval, fit.nu) == (None, None, None)
    assert reason in str(fit)


def test_decoders_and_labels_are_fitted_apart():
    worse = rows(lambda d, p: scaling(d, p + 0.01), basis="X")
    fits = studies.fit_thresholds(rows(basis="Z") + worse + rows(decoder="other", distances=[5]))
    assert [fit.threshold for fit in fits] == [pytest.approx(0.107, abs=0.003), pytest.approx(0.097, abs=0.003), None]


def test_the_plot_has_curves_bands_and_the_threshold(tmp_path):
    stats = rows(decoder="$\\oops$")
    (panel,) = studies.plot_thresholds(stats, tmp_path / "plot.png").axes
    *curves, mark = panel.lines
    assert np.concatenate([curve.get_ydata() for curve in curves]).tolist() == [r.errors / r.shots for r in stats]
    assert len(panel.collections) == 3
    assert mark.get_xdata()[0] == pytest.approx(0.107, abs=0.003)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_rates_per_round():
    stats = rows(lambda d, p: (1 - (1 - 2 * p) ** 4) / 2, distances=[5], shots=10**9, rounds=4)
    curve = studies.plot_thresholds(stats, per_round=True).axes[0].lines[0]
    assert curve.get_ydata() == pytest.approx(RATES, rel=1e-3)
    with pytest.raises(ValueError, match="needs `rounds`"):
        studies.plot_thresholds(rows(distances=[5]), per_round=True)


def test_postselection_discards_the_smallest_gaps_first():
    bins = {"shots@gap=10": 70, "errors@gap=10": 1, "shots@gap=0": 10, "errors@gap=0": 5, "shots@gap=2": 20}
    row = sinter.TaskStats("id", "ours", {"d": 3, "p": 0.1}, 100, 6, custom_counts=collections.Counter(bins))
    (curve,) = studies.plot_postselection([row]).axes[0].lines
    assert curve.get_xydata() == pytest.approx(np.array([[0, 6 / 100], [0.1, 1 / 90], [0.3, 1 / 70]]))
    with pytest.raises(ValueError, match="no row records gaps"):
        studies.plot_postselection(rows())
