"""The fit and the plots, on made-up counts whose threshold is known."""

import collections

import numpy as np
import pytest
import scipy.special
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


def counted(table, rates=(1e-4, 2e-4, 4e-4, 8e-4)):
    return [
        sinter.TaskStats(f"{d},{p}", "ours", {"d": d, "p": p}, shots, errors)
        for d, row in table.items()
        for p, (errors, shots) in zip(rates, row, strict=True)
    ]


SMALL_CODE = [(errors, 10**6) for errors in (10, 40, 160, 640)]


@pytest.mark.parametrize(
    "table",
    [
        {3: SMALL_CODE, 7: [(0, 10**6), (0, 10**6), (0, 100), (0, 100)]},
        {3: SMALL_CODE, 7: [(0, 10**6), (0, 10**6), (0, 100), (1, 100)]},
        {3: SMALL_CODE, 5: [(1, 10**6), (5, 10**6), (0, 10), (0, 10)], 7: [(0, 10**7), (0, 10**7), (0, 5), (0, 5)]},
        {3: [(0, 100), (0, 100), (160, 10**6), (640, 10**6)], 7: [(5 * e, n) for e, n in SMALL_CODE]},
        {3: [(0, 10), (0, 10), (0, 10**6), (0, 10**6)], 7: [(0, 10**6), (0, 10**6), (0, 10), (0, 10)]},
        {3: [(9900, 10**4)] * 4, 7: [(3, 3), (3, 3), (9990, 10**4), (9995, 10**4)]},
    ],
)
def test_a_row_with_no_failure_or_no_success_is_only_a_bound(table):
    (fit,) = studies.fit_thresholds(counted(table))
    assert fit.threshold is None
    assert "do not cross" in fit.reason


def power_law(d, p):
    return scipy.special.expit(-3 + (d + 1) / 2 * np.log(p / 0.01))


def test_rows_with_no_failure_leave_a_true_crossing_alone():
    stats = rows(power_law, rates=(0.008, 0.009, 0.011, 0.012), distances=(3, 7), shots=10**5)
    empty = rows(lambda d, p: 0, rates=(0.001, 0.002, 0.003), distances=(3, 7), shots=10)
    assert studies.fit_thresholds(stats + empty)[0].threshold == studies.fit_thresholds(stats)[0].threshold
    assert studies.fit_thresholds(stats)[0].threshold == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize(
    "grids",
    [
        {d: np.linspace(0.007, 0.013, 5) + d * 1e-4 for d in (3, 5, 7)},
        {3: np.geomspace(0.001, 0.05, 9), 5: (0.006, 0.0095, 0.015), 7: (0.002, 0.003)},
        {3: (0.008, 0.0115), 7: (0.009, 0.012)},
    ],
)
def test_each_distance_may_have_its_own_rates(grids):
    stats = [row for d, rates in grids.items() for row in rows(power_law, rates=rates, distances=[d], shots=10**6)]
    assert studies.fit_thresholds(stats)[0].threshold == pytest.approx(0.01, rel=0.01)


def test_chords_under_a_bent_curve_make_no_crossing():
    def rate(d, p):
        return (1 + d / 200) * 0.4 * -np.expm1(-((p / 0.02) ** 2))

    fine = rows(rate, rates=np.geomspace(0.006, 0.09, 12), distances=[3], shots=10**8)
    coarse = rows(rate, rates=(0.005, 0.015, 0.05, 0.1), distances=[5], shots=10**8)
    assert studies.fit_thresholds(fine + coarse)[0].threshold is None


def relabelled(stats, **labels):
    def metadata(row):
        return row.json_metadata | {
            key: of(row.json_metadata["d"], row.json_metadata["p"]) for key, of in labels.items()
        }

    return [row.with_edits(json_metadata=metadata(row)) for row in stats]


def test_labels_that_follow_from_the_size_or_the_rate_make_one_fit():
    stats = relabelled(
        rows(code="mine"),
        num_qubits=lambda d, p: 2 * d * d - 1,
        shape=lambda d, p: [d, d],
        idle=lambda d, p: p / 10**4,
        path=lambda d, p: f"circuits/d{d}_p{p}.stim",
    )
    assert studies.fit_thresholds(stats) == studies.fit_thresholds(rows(code="mine"))


@pytest.mark.parametrize("key", ["code", "layout", "zeta"])
def test_labels_that_tell_studies_apart_still_do(key):
    one = relabelled(rows(**{key: 1}), num_qubits=lambda d, p: d + 4)
    other = relabelled(rows(lambda d, p: scaling(d, p + 0.01), **{key: 2}), num_qubits=lambda d, p: d)
    fits = studies.fit_thresholds(one + other)
    assert [fit.metadata for fit in fits] == [{key: 1}, {key: 2}]
    assert [fit.threshold for fit in fits] == pytest.approx([0.107, 0.097], abs=0.003)


@pytest.mark.parametrize(("key", "values"), [("code", ("c1", "c2")), ("layout", ("square", "hex")), ("bias", (1, 9))])
def test_two_studies_of_one_distance_each_are_not_crossed(key, values):
    stats = rows(distances=[5], **{key: values[0]}) + rows(distances=[15], **{key: values[1]})
    assert [fit.reason.endswith(f"other rows differ in {key}") for fit in studies.fit_thresholds(stats)] == [True] * 2


@pytest.mark.parametrize("observables", [1, 2])
def test_the_threshold_per_round(observables):
    def per_shot(d, p):
        flip = 1 - (1 - power_law(d, p) / 4) ** (1 / observables)
        return 1 - ((1 + (1 - 2 * flip) ** d) / 2) ** observables

    rates = (0.005, 0.006, 0.007, 0.008, 0.009, 0.01, 0.011, 0.012, 0.5)
    stats = rows(per_shot, rates=rates, distances=(3, 5, 7), shots=10**6, observables=observables)
    stats = relabelled(stats, rounds=lambda d, p: d)
    (fit,) = studies.fit_thresholds(stats, per_round=True)
    assert fit.threshold == pytest.approx(0.01, rel=0.01)
    assert str(fit).startswith("threshold per round 0.0")
    if observables == 1:
        by_round, by_shot = studies.plot_thresholds(stats, per_round=True).axes[0].lines[3:]
        assert (by_round.get_xdata()[0], by_shot.get_xdata()[0]) == (fit.threshold, pytest.approx(0.0065, rel=0.05))
        assert "per round" in by_round.get_label() and "per shot" in by_shot.get_label()
