import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from iccstats import BoundaryWarning, DataWarning, RaterICC, icc_table
from tests.helpers import COLUMNS, PEERS, dense_f, fit, load, margin

DATA = load("shrout_fleiss")
JUDGES = {**COLUMNS["shrout_fleiss"], "rater": "judge"}
WIDE = DATA.pivot(index="target", columns="judge", values="rating")
ALIASES = {
    "ICC1": "ICC(1)",
    "ICC2": "ICC(A,1)",
    "ICC3": "ICC(C, 1)",
    "ICC1k": "ICC(1,k)",
    "ICC2k": "ICC(A,k)",
    "ICC3k": "icc(3,k)",
}


@pytest.mark.parametrize("form", ALIASES)
@pytest.mark.parametrize("name", ["shrout_fleiss", "orthodont"])
def test_matches_psych(name, form):
    result, peer = (
        fit(RaterICC, name, rater=PEERS[name]["rater"], form=ALIASES[form]),
        PEERS[name]["six_forms"][form],
    )
    usual = "mcgraw-wong" if "2" in form else "exact"
    method = usual if result.has_heavy_tails else None
    assert name == "orthodont" or method is None
    test = result.test_rho(alternative="greater")
    found = [result.rho, test.statistic, *test.df, test.pvalue, *result.conf_int_rho(method=method)]
    assert found == approx(list(peer.values()), rel=1e-8, abs=0)
    found[-2:] = result.conf_int_rho()
    row = result.forms(alternative="greater").loc[form]
    assert row[["rho", "statistic", "df1", "df2", "pvalue", "low", "high"]].tolist() == approx(
        found
    )
    assert result.var_between / result.variance == approx(result.rho)


@pytest.mark.parametrize(("form", "k"), [("ICC2", 4), ("ICC2k", 1)])
def test_agreement_test_of_any_value(form, k):
    msr, msc, mse = 11.2416667, 32.4861111, 1.0194444  # Shrout and Fleiss's table, to more digits
    a = k * 0.3 / (6 * 0.7)
    b = 1 + 5 * a
    df = (a * msc + b * mse) ** 2 / ((a * msc) ** 2 / 3 + (b * mse) ** 2 / 15)
    test = RaterICC(**JUDGES, form=form).fit(DATA).test_rho(0.3, alternative="greater")
    assert test.pvalue == approx(stats.f.sf(msr / (a * msc + b * mse), 5, df))


def test_wide_input():
    long = RaterICC(**JUDGES).fit(DATA.sample(frac=1, random_state=0))
    for wide in (RaterICC(layout="wide").fit(WIDE), RaterICC().fit(WIDE.to_numpy() + 1e12)):
        pd.testing.assert_frame_equal(wide.forms(0.1, rho=0.2), long.forms(0.1, rho=0.2))


@pytest.mark.parametrize("form", ["ICC1", "ICC3"])
def test_incomplete_tables_keep_every_rating_and_stay_exact(form):
    data = DATA.drop([1, 6, 7])
    single, mean = (RaterICC(**JUDGES, form=name).fit(data) for name in (form, form + "k"))
    X = pd.get_dummies(data.judge).to_numpy(float) if form == "ICC3" else None
    f, df = dense_f(data.rating, data.target, single.conf_int_rho().high, X)
    assert (single.nobs, stats.f.cdf(f, *df)) == (21, approx(0.025))
    assert dense_f(data.rating, data.target, single.rho, X)[0] == approx(1)
    rho = np.array([single.rho, single.conf_int_rho().high])
    k = stats.hmean(data.target.value_counts())
    assert [mean.rho, mean.conf_int_rho().high] == approx(k * rho / (1 + (k - 1) * rho))
    assert single.forms().k.tolist() == approx([1, 1, 1, k, k, k])
    assert mean.n_ratings == approx(k)
    assert "of the mean of 3.27 =" in str(mean.conf_int_rho())


def test_refusals():
    with pytest.raises(ValueError, match='multilevel.*AnovaICC.*"anova".*"ICC2"'):
        RaterICC(**JUDGES, form="ICC(2)").fit(DATA)
    repeated = pd.concat([DATA, DATA.iloc[[5]]])
    with pytest.raises(ValueError, match=r"repeated pair.*\('S2', 'J2'\).*replicates=True"):
        RaterICC(**JUDGES, form="ICC3").fit(repeated)
    with pytest.warns(DataWarning, match="repeated pair"):
        assert RaterICC(**JUDGES, form="ICC1").fit(repeated).nobs == 25
    for form in ("ICC2", "ICC1k"):
        with pytest.raises(ValueError, match="same mean rating"):
            RaterICC(form=form).fit([[1, 4], [2, 3]])
    with pytest.raises(ValueError, match="rater="):
        RaterICC(**COLUMNS["shrout_fleiss"]).fit(DATA)
    with pytest.raises(ValueError, match="Did you mean 'ICC2k'"):
        RaterICC(**JUDGES, form="ICC2kk").fit(DATA)
    with pytest.raises(ValueError, match='two-way.*"mcgraw-wong"'):
        RaterICC(**JUDGES).fit(DATA).conf_int_rho(method="jackknife")


def test_raters_who_differ_by_a_constant():
    table = np.array([1.0, 2, 4, 9])[:, None] + [0.1, 1.3]
    with pytest.warns(BoundaryWarning):
        assert tuple(RaterICC(form="ICC3").fit(table).conf_int_rho()) == (1, 1)
    agreement = RaterICC().fit(table)
    assert agreement.rho == approx(table[:, 0].var(ddof=1) / (table[:, 0].var(ddof=1) + 0.72))
    assert 0 < agreement.conf_int_rho().low < agreement.rho < agreement.conf_int_rho().high < 1


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3"])
def test_averaging_does_not_change_a_test_of_equality(form):
    def compare(name):
        icc = RaterICC(**COLUMNS["orthodont"], rater="age", form=name)
        a, b = (icc.fit(part) for _, part in load("orthodont").groupby("Sex"))
        pvalue = a.test_equal(b).pvalue
        assert a.conf_int_diff(b, pvalue).low == approx(0, abs=1e-7)
        return pvalue

    assert compare(form) == approx(compare(form + "k"))


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
@pytest.mark.parametrize("form", ["ICC2", "ICC1k", "ICC2k", "ICC3k"])
def test_equal_subject_means_give_no_figure_by_any_route(form):
    flat = DATA.assign(rating=(DATA.groupby("target").cumcount() + DATA.target.factorize()[0]) % 4)
    with pytest.raises(ValueError, match="same mean rating"):
        RaterICC(**JUDGES, form=form).fit(flat)
    listed = RaterICC(**JUDGES, form="ICC1").fit(flat).forms().loc[form]
    with pytest.warns(DataWarning, match="1 of 2 outcomes"):
        table = icc_table(flat.assign(real=DATA.rating), None, "target", rater="judge", form=form)
    for row in (listed, table.loc["rating"]):
        assert row[["rho", "low", "high", "pvalue"]].isna().all()
        assert "same mean rating" in row.reason
    assert table.rho["real"] == approx(RaterICC(**JUDGES, form=form).fit(DATA).rho)


def test_a_table_gives_no_consistency_where_only_the_raters_differ():
    levels = DATA.assign(rating=DATA.judge.factorize()[0])
    with pytest.warns(DataWarning, match="cannot be estimated"):
        table = icc_table(levels, ["rating"], "target", rater="judge", form="ICC3")
    assert table[["rho", "low", "high"]].isna().all(axis=None)


@pytest.mark.parametrize("form", ALIASES)
def test_standard_error_is_the_spread_of_the_estimate(form):
    rng, n, k, draws = np.random.default_rng(0), 200, 30, 2000
    tables = rng.normal(size=(n, 1, draws)) + rng.normal(size=(n, k, draws))
    if not form.startswith("ICC1"):
        tables += rng.normal(size=(k, draws))
    subjects, judges = np.divmod(np.arange(n * k), k)
    estimates = icc_table(tables.reshape(n * k, -1), None, subjects, rater=judges, form=form).rho
    claimed = [RaterICC(form=form).fit(tables[..., i]).se for i in range(100)]
    assert np.mean(claimed) == approx(estimates.std(), rel=0.1)


def test_the_mean_rating_counts_raters_as_a_sample_only_for_agreement():
    subjects, judges = WIDE.mean(axis=1), WIDE.mean()
    fixed = RaterICC(**JUDGES, form="ICC3").fit(DATA)
    limits = stats.ttest_1samp(subjects, 0).confidence_interval()
    assert fixed.conf_int().loc["mean"].tolist() == approx(list(limits))
    msr, msc, mse = 4 * subjects.var(), 6 * judges.var(), 1.0194444
    components = (msr - mse) / 4 / 6 + (msc - mse) / 6 / 4 + mse / 24
    assert RaterICC(**JUDGES, form="ICC2").fit(DATA).bse["mean"] == approx(np.sqrt(components))


@pytest.mark.parametrize(
    ("n", "k", "var_raters", "documented"),
    [(30, 3, 0.1, 0.95), (30, 10, 1, 0.93), (30, 3, 1, 0.87), (100, 2, 1, 0.72)],
)
def test_the_default_interval_undercovers_for_a_few_random_raters(n, k, var_raters, documented):
    rng, draws = np.random.default_rng(0), 10_000
    tables = rng.normal(size=(n, 1, draws)) + np.sqrt(var_raters) * rng.normal(size=(k, draws))
    tables = tables + np.sqrt(0.5) * rng.normal(size=(n, k, draws))
    subjects, judges = np.divmod(np.arange(n * k), k)
    found, rho = (
        icc_table(tables.reshape(n * k, -1), None, subjects, rater=judges),
        1 / (1.5 + var_raters),
    )
    covered = (found.low <= rho) & (rho <= found.high)
    assert covered.mean() == approx(documented, abs=margin(documented, draws))


def test_the_mean_rating_under_agreement_has_satterthwaites_degrees_of_freedom():
    subjects, raters = 11.2416667, 32.4861111 - 1.0194444  # Shrout and Fleiss's mean squares
    df = (subjects + raters) ** 2 / (subjects**2 / 5 + raters**2 / 3)
    limits = stats.t.interval(0.95, df, DATA.rating.mean(), np.sqrt((subjects + raters) / 24))
    assert RaterICC(**JUDGES).fit(DATA).conf_int().loc["mean"].tolist() == approx(list(limits))
