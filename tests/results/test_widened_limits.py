"""The intervals of the limits of agreement where the tails are heavy, or subjects in clusters."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from iccstats import AssumptionWarning, RaterICC, limits_of_agreement
from iccstats._data.read.labels import Labels
from iccstats._numerics.agreement import SubjectDifferences
from iccstats._studies.raters.panel import _cells, rater_panel

KINDS = ["single", "replicates", "pairs"]
each_kind = pytest.mark.parametrize("kind", KINDS)


def drawn(kind, n=40, df=3, seed=0):
    """A row for each pair of readings, whose errors follow Student's t."""
    rng = np.random.default_rng(seed)
    counts = np.ones(n, dtype=int) if kind == "single" else rng.integers(1, 5, n)
    patient = np.repeat(np.arange(n), counts)
    truth = rng.normal(100, 20, n)[patient]
    own = rng.standard_t(df, (n, 2))[patient] + rng.standard_t(df, (len(patient), 2))
    return pd.DataFrame({"patient": patient + 101, "a": truth + own[:, 0], "b": truth + own[:, 1]})


def fit(rows):
    long = rows.melt("patient", var_name="method")
    replicates = bool(rows.patient.duplicated().any())
    return RaterICC(value="value", groups="patient", rater="method", replicates=replicates).fit(
        long
    )


def limits(kind, rows, **options):
    if kind == "replicates":
        return fit(rows).limits_of_agreement("a", "b", **options)
    return limits_of_agreement(rows, "a", "b", groups="patient", **options)


def conventional(kind, rows, **options):
    return limits(kind, rows, method="noncentral-t" if kind == "single" else "mover", **options)


def in_clusters(result, clusters):
    return replace(result, _design=replace(result._design, clusters=clusters))


def bias_and_sd(kind, rows):
    """The definitions of Bland and Altman (1999, 2007)."""
    gaps = rows.a - rows.b
    means = gaps.groupby(rows.patient).mean()
    variance = means.var()
    for column in {"single": [], "replicates": [rows.a, rows.b], "pairs": [gaps]}[kind]:
        own = column.groupby(rows.patient)
        within = ((column - own.transform("mean")) ** 2).sum() / (own.size() - 1).sum()
        variance += (1 - (1 / own.size()).mean()) * within
    return means.mean(), np.sqrt(variance)


def margin(values, alpha):
    """Half the width of the jackknife's t interval, on the df that its kurtosis leaves."""
    n = len(values)
    df = min(n - 1, 2 * n / (stats.kurtosis(values, fisher=False) - 1))
    return stats.t.isf(alpha / 2, df) * np.sqrt((n - 1) * np.var(values))


def by_brute_force(kind, rows, units, level, alpha):
    """The default's intervals of the bias and the limits, from a refit without each unit."""
    z = stats.norm.ppf((1 + level) / 2)
    bias, sd = bias_and_sd(kind, rows)
    biases, sds = np.transpose([bias_and_sd(kind, rows[units != unit]) for unit in set(units)])
    own = [bias + margin(biases, alpha) * np.array([-1, 1])]
    for side in (-1, 1):
        reach = margin(np.log(np.abs(biases + side * z * sds - bias)), alpha)
        own.append(np.sort(bias + side * z * sd * np.exp([-reach, reach])))
    plain = conventional(kind, rows, level=level, alpha=alpha).to_frame()
    low, high = np.transpose(own)
    return np.column_stack([np.minimum(low, plain.low), np.maximum(high, plain.high)])


@each_kind
@pytest.mark.parametrize(("level", "alpha"), [(0.95, 0.05), (0.8, 0.2)])
def test_the_default_is_the_wider_of_a_brute_force_jackknife_and_the_conventional(
    kind, level, alpha
):
    rows = drawn(kind, n=60, df=2.5)
    rows.loc[[3, 20, 40], "a"] += [25, -20, 15]  # gross errors, so that the tails are surely heavy
    found = limits(kind, rows, level=level, alpha=alpha)
    expected = by_brute_force(kind, rows, rows.patient, level, alpha)
    assert found.has_heavy_tails is True
    assert [found.bias.method, found.lower.method, found.upper.method] == ["t", "robust", "robust"]
    assert np.array([found.lower, found.upper]) == approx(expected[1:])
    plain = conventional(kind, rows, level=level, alpha=alpha)
    assert tuple(found.bias) == tuple(plain.bias)
    assert found.lower.low < plain.lower.low or found.upper.high > plain.upper.high


@pytest.mark.parametrize("kind", ["single", "replicates"])
def test_whole_clusters_are_left_out_of_the_jackknife(kind):
    rows = drawn(kind, df=100)
    clusters = (rows.patient - 101) // 4
    rows["a"] += np.random.default_rng(1).normal(0, 3, 10)[clusters]
    result = in_clusters(fit(rows), np.arange(40) // 4)
    found = result.limits_of_agreement("a", "b")
    expected = by_brute_force(kind, rows, clusters, 0.95, 0.05)
    assert np.array([found.bias, found.lower, found.upper]) == approx(expected)
    assert found.bias.method == "robust"
    assert found.report().endswith(
        "The patients were grouped in clusters, so we widened the intervals of the mean "
        "difference and the limits by a jackknife over clusters."
    )
    with pytest.warns(AssumptionWarning, match="ignore the clusters"):
        assert result.limits_of_agreement(method="mover").bias.method == "t"
    with pytest.raises(ValueError, match="all in one cluster"):
        in_clusters(result, np.zeros(40, dtype=int)).limits_of_agreement()
    halves = in_clusters(result, np.arange(40) // 20).limits_of_agreement()
    assert np.isfinite(halves.to_frame().to_numpy()).all()


def test_a_large_table_in_clusters_keeps_every_subject():
    subjects, raters = np.divmod(np.arange(12_000), 2)
    values = np.random.default_rng(0).normal(size=12_000)
    labels = Labels(raters, pd.RangeIndex(2)), Labels(subjects, pd.RangeIndex(6000))
    panel = rater_panel(*labels, values, np.zeros(2), False, True)
    assert panel.sums is None
    assert panel.cells.differences(0, 1).n == 6000


def test_the_choice_is_that_of_the_kurtosis():
    rng = np.random.default_rng(0)
    n = 30
    samples = rng.standard_t(8, (100, n))
    scaled = stats.kurtosis(samples, axis=1, fisher=False) * (n + 2) / (3 * n)
    expected = (scaled - 1) / np.sqrt(8 / (3 * n)) > stats.norm.isf(0.1)
    found = [SubjectDifferences(np.arange(n), each).has_heavy_tails(1.0) for each in samples]
    assert found == expected.tolist()
    assert 0 < expected.sum() < 100


def test_unequal_numbers_of_pairs_are_not_taken_for_heavy_tails():
    rng = np.random.default_rng(0)
    subjects = np.repeat(np.arange(300), np.tile([1, 10, 10], 100))
    samples = rng.normal(size=(300, len(subjects)))
    found = [SubjectDifferences.of_pairs(each, subjects).has_heavy_tails(1.0) for each in samples]
    assert np.mean(found) < 0.16  # the rule's 0.1, and over three standard errors


@each_kind
def test_light_tails_keep_the_conventional_interval_unless_robust_is_named(kind):
    rows = drawn(kind)
    rng = np.random.default_rng(0)
    rows["a"] = rows.patient + rng.uniform(-1, 1, len(rows)) + 3 * (rows.patient % 2)
    rows["b"] = rows.patient + rng.uniform(-1, 1, len(rows))
    found = limits(kind, rows)
    assert found.has_heavy_tails is False
    assert found.report() == conventional(kind, rows).report()
    assert "jackknife" not in found.report() + found.summary().as_text()
    robust = limits(kind, rows, method="robust")
    assert robust.upper.method == "robust"
    assert "heavy" not in robust.report()
    is_wider = not robust.to_frame().equals(found.to_frame())
    assert ("We widened" in robust.report()) == is_wider
    assert ("A jackknife over patients gave no wider intervals." in robust.report()) != is_wider


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.sampled_from(KINDS), st.integers(0, 99), st.floats(0.01, 100), st.floats(-1e4, 1e4))
def test_units_order_and_direction_do_not_matter(kind, seed, scale, shift):
    rows = drawn(kind, n=20, seed=seed)
    moved = rows.assign(a=rows.b * scale + shift, b=rows.a * scale + shift, patient=-rows.patient)
    found, mirrored = limits(kind, rows), limits(kind, moved[::-1])
    assert mirrored.has_heavy_tails == found.has_heavy_tails
    figures = -mirrored.to_frame().to_numpy()[[0, 2, 1]][:, [0, 2, 1]]
    assert figures == approx(scale * found.to_frame().to_numpy())


@each_kind
def test_one_disagreement_gives_finite_limits_and_is_named(kind):
    rows = drawn(kind, n=30).assign(b=lambda rows: rows.patient % 5 + 0.1)
    rows["a"] = rows.b + 0.7
    assert limits(kind, rows).has_heavy_tails is None
    rows.loc[7, "a"] += 1
    found = pickle.loads(pickle.dumps(limits(kind, rows)))
    # The far end is that of an SD on 2 degrees of freedom, with the bias's margin in quadrature.
    reach = found.upper.estimate - found.bias.estimate
    beyond = reach * (np.sqrt(2 / stats.chi2.ppf(0.025, 2)) - 1)
    furthest = np.hypot(beyond, found.bias.high - found.bias.estimate)
    assert found.upper.high == approx(found.upper.estimate + furthest)
    assert found.lower.low == approx(found.lower.estimate - furthest)
    assert f"comes from patient {rows.patient[7]}." in " ".join(found.summary().as_text().split())


def test_two_subjects_cannot_tell():
    rows = drawn("single", n=2)
    assert limits("single", rows).has_heavy_tails is None
    assert np.isfinite(limits("single", rows, method="robust").to_frame().to_numpy()).all()


def test_the_summary_has_the_conventional_intervals_and_names_no_subject_of_many():
    rows = drawn("single", n=400, df=100)
    rows.loc[:9, "a"] += np.tile([12, -12], 5)
    found, plain = limits("single", rows), conventional("single", rows)
    text = found.summary().as_text()
    figures = re.search("Upper limit(.*)", text)[1].split()
    expected = [found.upper.estimate, *found.upper, *plain.upper]
    assert [float(each) for each in figures] == approx(expected, abs=1e-4)
    assert "Most of the widening" not in text
    assert plain.upper.method == "noncentral-t"
    assert plain.report(part="results").endswith(
        "Caution: The differences had heavy tails, so the limits' intervals may be too narrow."
    )


def test_methods_that_do_not_apply_are_refused():
    with pytest.raises(ValueError, match="Did you mean 'robust'"):
        limits("single", drawn("single"), method="robus")
    with pytest.raises(ValueError, match="repeated pairs. Use method='mover'"):
        limits("pairs", drawn("pairs"), method="noncentral-t")
    assert limits("single", drawn("single"), method="mover").upper.method == "mover"


def large_fit(n_trials, share_kept, df):
    """A fit that keeps only sums, and the same with every cell. Raters 4 and 5 nearly agree."""
    rng = np.random.default_rng(0)
    subject, rater, _ = np.indices((9000, 6, n_trials))
    values = rng.normal(0, 5, 9000)[subject] + rater + rng.standard_t(df, subject.shape)
    values[:, 5] = values[:, 4] + rng.uniform(0, 1e-4, (9000, n_trials))
    kept = rng.random(subject.shape) < share_kept
    kept[:, 0, 0] = True
    rows = pd.DataFrame({"subject": subject[kept], "rater": rater[kept], "value": values[kept]})
    icc = RaterICC(value="value", groups="subject", rater="rater", replicates=n_trials > 1)
    result = icc.fit(rows)
    cells = _cells(subject[kept], rater[kept], values[kept], 6, n_trials > 1)
    return result, replace(result, _panel=replace(result._panel, cells=cells, sums=None))


@pytest.mark.filterwarnings("ignore::iccstats.AssumptionWarning", "ignore::iccstats.DataWarning")
@pytest.mark.parametrize("df", [3, 60])
@pytest.mark.parametrize(("n_trials", "share_kept"), [(1, 1), (1, 0.7), (2, 0.8)])
def test_a_large_table_reaches_the_same_choice_and_limits(n_trials, share_kept, df):
    reduced, whole = large_fit(n_trials, share_kept, df)
    assert len(reduced._panel.sums.sample.subjects) <= 4000
    for pair in [(0, 1), (2, 0), (1, 2), (3, 1), (2, 3), (4, 5)]:
        # The replicates of rater 5 follow those of rater 4, which the check would refuse.
        found, expected = (
            each.limits_of_agreement(*pair, check_data=False) for each in (reduced, whole)
        )
        assert found.has_heavy_tails == expected.has_heavy_tails
        figures = expected.to_frame().to_numpy()
        assert found.to_frame().to_numpy() == approx(figures, abs=0.001 * expected.sd)


def test_a_stored_large_table_without_the_choice_keeps_its_interval():
    result, _ = large_fit(1, 1, 3)
    sums = replace(result._panel.sums, tails=None, sample=None)
    stored = replace(result, _panel=replace(result._panel, sums=sums))
    found = stored.limits_of_agreement(0, 1)
    assert (found.has_heavy_tails, found.upper.method) == (None, "noncentral-t")
    with pytest.raises(ValueError, match="must be fitted again"):
        stored.limits_of_agreement(0, 1, method="robust")
