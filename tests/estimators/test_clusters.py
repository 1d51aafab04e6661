"""Subjects within clusters, as two eyes are within one patient."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import iccstats
from iccstats import AnovaICC, KappaICC, RaterICC, icc_table, reliability_table

EYES = {"value": "y", "groups": ["patient", "eye"], "rater": "scan"}


def eyes(n_patients=30, n_eyes=2, shared=0.9, seed=0, n_outcomes=None):
    """Two scans of each eye, with an ICC of 0.7. Patients hold a share of each variance."""
    rng = np.random.default_rng(seed)
    index = np.indices((n_patients, n_eyes, 2)).reshape(3, -1).T
    rows = pd.DataFrame(index, columns=["patient", "eye", "scan"])
    terms = {(1, 1): 0.7 * shared, (n_eyes, 1): 0.7 * (1 - shared)}
    terms |= {(1, 2): 0.3 * shared, (n_eyes, 2): 0.3 * (1 - shared)}
    values = sum(
        rng.normal(0, np.sqrt(variance), (n_patients, *cells, n_outcomes or 1))
        for cells, variance in terms.items()
    ).reshape(len(rows), -1)
    if n_outcomes:
        return rows.join(pd.DataFrame(values).add_prefix("y"))
    return rows.assign(y=values[:, 0], id=rows.patient * n_eyes + rows.eye)


def test_the_jackknife_leaves_out_whole_clusters():
    data = eyes(12, 5)
    result = RaterICC(**EYES, form="ICC1", cluster="patient").fit(data)

    def log_f(rows):
        return np.log(stats.f_oneway(*rows.y.to_numpy().reshape(-1, 2)).statistic)

    left = np.array([log_f(data[data.patient != patient]) for patient in range(12)])
    se = np.sqrt(11 * left.var())
    df = min(11, 24 / (stats.kurtosis(left, fisher=False) - 1))
    low, high = result.conf_int_rho()
    length = np.log((1 + high) / (1 - high)) - np.log((1 + low) / (1 - low))
    assert length == approx(2 * stats.t.ppf(0.975, df) * se, rel=0.02)


def test_a_named_cluster_equals_the_first_column_and_wide_data():
    data = eyes()
    expected = RaterICC(**EYES).fit(data)
    assert expected.conf_int_rho().method == "robust-mcgraw-wong"
    wide = data.pivot(index=["patient", "id"], columns="scan", values="y").add_prefix("scan ")
    by_id = {**EYES, "groups": "id"}
    for found in (
        RaterICC(**by_id, cluster="patient").fit(data.sample(frac=1, random_state=0)),
        RaterICC(**by_id, cluster=data.patient.to_numpy()).fit(data),
        RaterICC(value=[*wide], layout="wide", cluster="patient").fit(wide.reset_index()),
        pickle.loads(pickle.dumps(expected)),
    ):
        assert [*found.conf_int_rho()] == approx([*expected.conf_int_rho()])
        assert [*found.measurement_error()] == approx([*expected.measurement_error()])
    independent = RaterICC(**EYES, cluster=False).fit(data)
    assert [*independent.conf_int_rho()] == approx([*RaterICC(**by_id).fit(data).conf_int_rho()])
    assert independent.rho == expected.rho


def test_the_report_counts_the_patients_and_the_eyes():
    for result in (
        RaterICC(**EYES).fit(eyes()),
        reliability_table(eyes(), "y", ["patient", "eye"], "scan"),
        KappaICC(**EYES, cluster="patient").fit(eyes().assign(y=lambda rows: rows.y > 0)),
    ):
        assert "60 eyes in 30 patients" in result.report()
        assert "jackknife over patients" in result.report()


def test_independent_eyes_keep_the_usual_interval():
    data = eyes(40, shared=0, n_outcomes=600)
    table = icc_table(data, [*data][3:], ["patient", "eye"], rater="scan")
    assert (table.method == "mcgraw-wong").mean() > 0.8


@pytest.mark.parametrize("missing", [0, 0.1])
def test_coverage(missing):
    data = eyes(12, 10, shared=0.6, n_outcomes=1000).sample(frac=1 - missing, random_state=0)
    coverage = {}
    for cluster in (False, None):
        table = icc_table(data, [*data][3:], ["patient", "eye"], rater="scan", cluster=cluster)
        coverage[cluster] = ((table.low < 0.7) & (table.high > 0.7)).mean()
    assert coverage[False] < 0.75 < 0.88 < coverage[None]


@pytest.mark.parametrize("options", [{}, {"form": "ICC1"}, {"form": "ICC3k"}])
@pytest.mark.parametrize("n_gaps", [0, 3])
def test_tables_equal_single_fits(options, n_gaps):
    data = eyes(n_outcomes=6, shared=0.5)
    data.iloc[: 4 * n_gaps : 4, 4:] = np.nan
    names = [*data][3:]
    table = icc_table(data, names, ["patient", "eye"], rater="scan", **options)
    other = reliability_table(data, names, ["patient", "eye"], "scan", **options).to_frame()
    for name in names:
        interval = RaterICC(**EYES | {"value": name}, **options).fit(data).conf_int_rho()
        for found in (table.loc[name], other.loc[name]):
            assert [found.low, found.high] == approx([*interval])
            assert found.method == interval.method


def test_replicates_sum_their_shares_within_clusters():
    data = eyes(15, 4)
    noise = np.random.default_rng(1).normal(0, 0.2, 2 * len(data))
    data = pd.concat([data, data], ignore_index=True).assign(y=lambda rows: rows.y + noise)
    clustered, independent = (
        RaterICC(**EYES, form="ICC3", replicates=True, cluster=cluster).fit(data).conf_int_rho()
        for cluster in ("patient", False)
    )
    assert clustered.high - clustered.low > 1.3 * (independent.high - independent.low)


def test_few_clusters_are_left_to_the_user_and_both_answers_work():
    data = eyes(5, 40)
    with pytest.raises(ValueError, match="only 5 values.*cluster='patient'.*cluster=False"):
        RaterICC(**EYES).fit(data)
    wide, narrow = (
        RaterICC(**EYES, cluster=cluster).fit(data).conf_int_rho() for cluster in ("patient", False)
    )
    assert wide.low < narrow.low < narrow.high < wide.high


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": True}, "Name their column"),
        ({"cluster": "eye", "groups": "patient", "replicates": True}, "only one cluster"),
        ({"cluster": "site"}, "only one value"),
        ({"cluster": "ward"}, "no cluster for 2 subjects"),
        ({"cluster": "pateint"}, "'patient'"),
    ],
)
def test_clusters_that_cannot_be(options, message):
    data = eyes().assign(site=1, ward=lambda rows: rows.patient.where(rows.patient > 0))
    with pytest.raises((ValueError, KeyError), match=message):
        RaterICC(**EYES | options).fit(data)


def test_paired_samples_share_their_clusters():
    data = eyes(20, 4, n_outcomes=2)
    lengths = []
    for cluster in ("patient", False):
        one, other = (
            RaterICC(**EYES | {"value": y}, cluster=cluster).fit(data) for y in ("y0", "y1")
        )
        lengths.append(np.ptp([*one.conf_int_diff(other, paired=True)]))
    assert lengths[0] > 1.3 * lengths[1]


def test_other_estimators_say_that_the_first_column_is_part_of_the_icc():
    result = AnovaICC(value="y", groups=["patient", "eye"]).fit(eyes())
    assert "includes the variation between patients" in result.report()
    assert "includes the variation" not in AnovaICC(value="y", groups="id").fit(eyes()).report()


def test_the_selector_takes_clusters():
    data = eyes(n_outcomes=4).assign(id=lambda rows: 2 * rows.patient + rows.eye)
    selector = iccstats.ICCSelector(groups="id", rater="scan", cluster="patient", threshold=0.1)
    assert set(selector.fit(data.drop(columns="eye")).table_.method) == {"robust-mcgraw-wong"}
    assert len(selector.table_) == 4
