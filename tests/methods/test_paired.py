"""Comparisons on the same families."""

import datetime
import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

import iccstats
from iccstats import AnovaICC, calibrate, equality_test
from tests.helpers import (
    DESIGNS,
    LONG,
    bounds_allowed,
    dense_robust,
    draw,
    fit,
    frames,
    load,
    margin,
)

ICC = AnovaICC(**LONG)
RNG = np.random.default_rng(0)
OLD = draw([2, 3, 4, 6] * 4, 0.6, RNG)
NEW = OLD.assign(value=OLD.value + 0.4 * RNG.normal(size=60))


def figures(first, second):
    test = first.test_equal(second, paired=True)
    return [test.statistic, test.pvalue, *first.conf_int_diff(second, paired=True)]


EXPECTED = figures(ICC.fit(OLD), ICC.fit(NEW))


def test_expected_values():
    pups, expected = load("rat_pups"), DESIGNS["expected"]["rat_pups_weight_against_its_log_paired"]
    logs = AnovaICC(value="weight", groups="Litter").fit(pups.assign(weight=np.log(pups.weight)))
    found = figures(fit(AnovaICC, "rat_pups"), logs)
    assert found == approx(
        [expected["statistic"], expected["pvalue"], *expected["interval"]], abs=1e-6
    )


def test_three_samples_that_overlap_in_part_against_dense_matrices():
    samples = [OLD[OLD.group < 13], NEW[NEW.group > 1][1:], OLD.assign(value=np.exp(OLD.value / 2))]
    distances, influences = zip(*map(dense_robust, samples), strict=True)
    influences = pd.concat(influences, axis=1).fillna(0).to_numpy()
    inverse = np.linalg.inv(influences.T @ influences)

    def misfit(rho):
        u = np.array([distance(rho) for distance in distances])
        return u @ inverse @ u

    least = optimize.minimize_scalar(misfit, bounds=(0, 0.99), options={"xatol": 1e-9}).fun
    test = equality_test(*map(ICC.fit, samples), paired=True)
    k = (influences != 0).sum(axis=0)
    df = 14 * np.mean(np.minimum(2 * k / (k * (influences**4).sum(axis=0) - 1) / (k - 1), 1))
    assert [test.statistic, *test.df, test.n_shared] == approx(
        [least * df / (df + 1) / 2, 2, df, 16]
    )
    assert test.pvalue == approx(stats.f.sf(test.statistic, 2, df))
    assert "11 of 16" in equality_test(*map(ICC.fit, samples[:2]), paired=True).summary().as_text()


@given(data=frames(min_families=6), noise=st.sampled_from([0.01, 0.3, 3]), seed=st.integers(0, 99))
def test_the_interval_excludes_zero_exactly_when_the_test_rejects(data, noise, seed):
    other = data.assign(
        value=data.value + noise * np.random.default_rng(seed).normal(size=len(data))
    )
    with bounds_allowed():
        first, second = ICC.fit(data), ICC.fit(other[1:])
        pvalue = first.test_equal(second, paired=True).pvalue
        assert second.test_equal(first, paired=True).pvalue == approx(pvalue, abs=1e-6)
        assert 0 in first.conf_int_diff(second, 0.99 * pvalue, paired=True)
        assert pvalue > 0.98 or 0 not in first.conf_int_diff(second, 1.01 * pvalue, paired=True)


def test_a_result_paired_with_itself():
    result = ICC.fit(OLD)
    for same in (result, ICC.fit(OLD.assign(value=3 * OLD.value + 1)[::-1])):
        assert figures(result, same) == approx([0, 1, 0, 0], abs=1e-5)
        assert equality_test(result, same, result, paired=True).pvalue == 1
    assert result.test_equal(result).pvalue == result.test_equal(ICC.fit(OLD[::-1])).pvalue == 1


def test_one_sided_tests_halve_the_p_value():
    first, second = ICC.fit(OLD), ICC.fit(NEW)
    assert first.rho > second.rho
    assert first.test_equal(second, paired=True, alternative="greater").pvalue == approx(
        EXPECTED[1] / 2
    )


LABELS = {
    "integers": lambda group: 7 * group,
    "text": lambda group: "f" + group.astype(str),
    "categories": lambda group: ("f" + group.astype(str)).astype("category"),
    "dates": lambda group: group.map(lambda day: datetime.date(2020, 1, 1 + day)),
}


@pytest.mark.parametrize("kind", LABELS)
def test_matching_survives_shuffling_another_backend_and_a_pickle(kind):
    old, new = (
        data.assign(group=LABELS[kind](data.group), site=1)
        for data in (OLD, NEW.sample(frac=1, random_state=0))
    )
    for icc in (ICC, AnovaICC(value="value", groups=["site", "group"])):
        first, eager = pickle.loads(pickle.dumps(icc.fit(old))), pl.from_pandas(new)
        summaries = iccstats.family_summaries(eager.lazy(), "value", icc.groups)
        for second in (icc.fit(eager), icc.fit(eager.to_arrow()), icc.fit_summaries(summaries)):
            assert figures(first, second) == approx(EXPECTED, abs=1e-6)


def test_wide_input_is_matched_by_row_or_by_its_index():
    old, new = (
        data.assign(n=data.groupby("group").cumcount()).pivot(
            index="group", columns="n", values="value"
        )
        for data in (OLD, NEW)
    )
    wide = AnovaICC(layout="wide")
    assert figures(wide.fit(old.to_numpy()), wide.fit(new.rename("f{}".format))) == approx(EXPECTED)
    assert figures(wide.fit(old), wide.fit(new[::-1])) == approx(EXPECTED)
    assert figures(ICC.fit(OLD.astype({"group": float})), wide.fit(new.to_numpy())) == approx(
        EXPECTED
    )
    for other in (wide.fit(new.to_numpy()[1:]), ICC.fit(NEW.assign(group=NEW.group + 1))):
        with pytest.raises(ValueError, match="matched by row.*groups="):
            figures(wide.fit(old.to_numpy()), other)


def test_the_populations_of_a_grouped_result():
    both = pd.concat([OLD.assign(device="a"), NEW.assign(device="b")]).sample(
        frac=1, random_state=0
    )
    grouped = iccstats.GroupedEquicorrelationMLE(**LONG, by="device").fit(both)
    test, row = grouped.test_equal(paired=True), grouped.pairwise(paired=True).iloc[0]
    assert [test.statistic, test.pvalue, *grouped.conf_int_diff(paired=True)] == approx(EXPECTED)
    assert [row.statistic, row.pvalue, row.low, row.high] == approx(EXPECTED)
    assert "taken as independent" in " ".join(
        grouped.test_equal(paired=False).summary().as_text().split()
    )


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (lambda: ICC.fit(pl.from_pandas(NEW).lazy()), {}, "family_summaries"),
        (
            lambda: ICC.fit_summaries(
                NEW.groupby("group").value.agg(["count", "mean", "var"]).reset_index(drop=True)
            ),
            {},
            "column of labels",
        ),
        (
            lambda: ICC.fit(NEW.assign(group="p" + NEW.group.astype(str))),
            {},
            "share no label.*'p0'",
        ),
        (lambda: ICC.fit(NEW), {"method": "lrt"}, 'independent.*method="robust"'),
        (lambda: ICC.fit(NEW), {"hypothesis": "variance"}, 'hypothesis="rho"'),
    ],
)
def test_refusals(other, options, message):
    with pytest.raises(ValueError, match=message):
        ICC.fit(OLD).test_equal(other(), paired=True, **options)


@pytest.mark.parametrize(
    ("k", "shape"),
    [(7, np.exp), (30, np.exp), (30, lambda z: z > 2)],
    ids=["seven", "skewed", "rare"],
)
def test_arms_that_are_both_numbered_from_one_are_left_alone(k, shape):
    rng, warned = np.random.default_rng(0), 0
    tables = shape(rng.normal(size=(500, k, 1)) + rng.normal(size=(500, k, 3)))
    with warnings.catch_warnings(action="ignore"):
        results = [AnovaICC().fit(table) for table in tables if np.ptp(1.0 * table)]
        for first, second in itertools.pairwise(results):
            warned += "seem to hold" in " ".join(first.test_equal(second, method="z").notes)
    assert warned < 5


@pytest.mark.parametrize("distribution", ["normal", "exponential"])
def test_size_coverage_and_power(distribution):
    options = {"paired": (0.9, 0.5), "distribution": distribution, "n_samples": 2000}
    sizes = calibrate(
        [3] * 15, [0.5, 0.5], method=["robust", "pivot"], intervals=False, **options
    ).rejection_rate
    assert sizes["robust"] < 0.075
    assert distribution != "normal" or sizes["pivot"] < 0.02  # ignoring the pairing wastes power
    assert calibrate([3] * 15, [0.3, 0.6], **options).coverage.item() > 0.92


def test_power_is_that_of_fits_on_paired_data():
    rng, rejected = np.random.default_rng(1), []
    for _ in range(300):
        effects = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], (30, 1))
        errors = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], (30, 3))
        tables = np.sqrt([0.5, 0.7]) * effects + np.sqrt([0.5, 0.3]) * errors
        rejected.append(
            AnovaICC()
            .fit(tables[..., 0])
            .test_equal(AnovaICC().fit(tables[..., 1]), paired=True)
            .pvalue
            < 0.05
        )
    promised = iccstats.power([0.5, 0.7], sizes=3, n_groups=30, paired=(0.9, 0.4), n_samples=4000)
    assert promised == approx(np.mean(rejected), abs=margin(promised, 300))
    with pytest.raises(TypeError, match="two correlations"):
        calibrate([3] * 9, [0.5, 0.5], paired=True)
