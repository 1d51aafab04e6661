"""The models of limits of agreement, acceptable differences, and the line between two methods."""

import pickle
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from scipy import optimize, stats
from statsmodels.stats.proportion import proportion_confint

from iccstats import DataError, RaterICC, limits_of_agreement, reliability_table
from iccstats._numerics.limit_models import fit_models
from iccstats._studies.raters import panel

Z = stats.norm.ppf(0.975)
DUPLICATES = ["meter_1", "meter_2"], ["lab_1", "lab_2"]


def samples(model, n=60):
    """Duplicates by two methods, whose differences follow this model."""
    rng = np.random.default_rng(0)
    true = np.geomspace(10, 200, n)[:, None]
    errors = rng.normal(size=(n, 4)) * [1.5, 1.5, 1, 1]
    values = {
        "difference": true + np.array([2, 2, 0, 0]) + errors,
        "ratio": true * [1.07, 1.07, 1, 1] * np.exp(0.04 * errors),
        "regression": true * [0.9, 0.9, 1, 1] + [8, 8, 0, 0] + errors,
    }[model]
    data = pd.DataFrame(values, columns=[*DUPLICATES[0], *DUPLICATES[1]])
    return data.assign(meter=data.meter_1, lab=data.lab_1)


def compared(data, **options):
    return limits_of_agreement(data, "meter", "lab", **options)


def long(data):
    rows = data[[*DUPLICATES[0], *DUPLICATES[1]]].melt(ignore_index=False).reset_index()
    return rows.assign(method=rows.variable.str[:-2]).rename(columns={"index": "sample"})


def fitted(data):
    icc = RaterICC(value="value", groups="sample", rater="method", replicates=True)
    return icc.fit(long(data).sample(frac=1, random_state=0))


def triple(interval):
    return interval.estimate, *interval


each_model = pytest.mark.parametrize("model", ["difference", "ratio", "regression"])


@each_model
def test_every_route_finds_the_model_and_the_same_limits(model):
    data = samples(model)
    data.loc[[3, 9], "meter_2"] = np.nan
    wide = limits_of_agreement(data, *DUPLICATES)
    from_fit = fitted(data).limits_of_agreement("meter", "lab")
    assert (wide.model, from_fit.model, wide.first, wide.second) == (model, model, "meter", "lab")
    assert wide.at([20, 150]).to_numpy() == approx(from_fit.at([20, 150]).to_numpy())
    assert triple(wide.share_within(4)) == approx(triple(from_fit.share_within(4)))
    assert pickle.loads(pickle.dumps(wide)).report(acceptable=4) == wide.report(acceptable=4)
    flat = limits_of_agreement(data, *DUPLICATES, model="difference")
    assert wide.to_frame().equals(flat.to_frame())
    assert ("fitted better, so these limits" in flat.report()) == (model != "difference")


def test_a_table_gives_each_row_the_model_of_its_own_limits():
    models = ["difference", "ratio", "regression"]
    sheets = {model: samples(model)[["lab", "meter"]].to_numpy() for model in models}
    sheets["ratio"][5, 0] = np.nan
    table = reliability_table(np.stack(list(sheets.values()), axis=-1), models)
    frame, text = table.to_frame(), table.formatted()
    assert frame.loa_model.tolist() == models
    ratio, line = (limits_of_agreement(sheets[model], 0, 1) for model in models[1:])
    shown = frame.loc["ratio", ["ratio", "ratio_lower", "ratio_upper"]]
    assert shown.tolist() == approx(ratio.ratio.figures[:, 0])
    row = frame.loc["regression"]
    assert row.line_intercept + 50 * row.line_slope + row.line_reach == approx(
        line.at(50).upper.item()
    )
    lower, upper = 100 * (1 - shown.ratio_lower), 100 * (shown.ratio_upper - 1)
    assert text["95% limits of agreement"].tolist()[1:] == [
        f"{lower:.1f}% lower to {upper:.1f}% higher",
        f"bias ± {row.line_reach:.2f}",
    ]


def test_the_gains_are_those_of_the_likelihoods():
    data = samples("ratio")
    x, y = data.meter.to_numpy(), data.lab.to_numpy()
    d, a, logs = x - y, (x + y) / 2, np.log(x / y)
    flat = stats.norm.logpdf(d, d.mean(), d.std()).sum()
    rate = (np.log((a + (d + 1e-6) / 2) / (a - (d + 1e-6) / 2)) - logs) / 1e-6
    ratio = (stats.norm.logpdf(logs, logs.mean(), logs.std()) + np.log(rate)).sum()
    fits = fit_models(x, y, np.True_)
    assert fits.ratio_gain == approx(ratio - flat)
    assert fits.line_gain == approx(sm.OLS(d, sm.add_constant(a)).fit().llf - flat)


def test_ratios_are_the_limits_of_the_logarithms():
    data = samples("ratio")
    limits = limits_of_agreement(data, *DUPLICATES)
    logs = limits_of_agreement(np.log(data), *DUPLICATES, model="difference")
    assert limits.ratio.figures == approx(np.exp(logs.to_frame().to_numpy()))
    difference = limits.at(50).upper.item()
    assert (50 + difference / 2) / (50 - difference / 2) == approx(limits.ratio.upper.estimate)


def test_the_line_is_that_of_least_squares():
    data = samples("regression")
    ols = sm.OLS(data.meter - data.lab, sm.add_constant((data.meter + data.lab) / 2)).fit()
    at = ols.get_prediction([1, 180])
    row = compared(data, method="noncentral-t", alpha=0.1).at(180).iloc[0]
    assert [row.bias_low, row.bias_high] == approx(at.conf_int(alpha=0.1)[0])
    assert row.upper == approx(at.predicted_mean[0] + Z * ols.scale**0.5)
    pivot = stats.nct(ols.df_resid, Z * ols.scale**0.5 / at.se_mean[0])
    ends = at.se_mean[0] * pivot.ppf([0.05, 0.95])
    assert [row.upper_low, row.upper_high] == approx(row.bias + ends)
    assert [row.lower_high, row.lower_low] == approx(row.bias - ends)


def test_scores_and_values_below_zero_never_get_the_ratio():
    data = samples("ratio")
    below = compared(data - 20)
    assert below.model != "ratio"
    for call in (lambda: below.ratio, lambda: compared(data - 20, model="ratio")):
        with pytest.raises(ValueError, match="all above zero"):
            call()
    with pytest.raises(ValueError, match="not all above zero"):
        below.share_within("20%")
    scores = pd.DataFrame(
        {"meter": [1, 1, 2, 2, 6, 9, 10, 5] * 9, "lab": [1, 1, 2, 2, 9, 6, 7, 8] * 9}
    )
    assert compared(scores, check_data=False).model == "difference"
    assert compared(scores * 1.5, check_data=False).model == "ratio"


def test_a_reduced_table_says_where_to_get_the_ratio(monkeypatch):
    monkeypatch.setattr(panel, "_FEW_CELLS", 100)
    result = fitted(samples("ratio"))
    limits = result.limits_of_agreement()
    assert limits.model == "difference"
    assert "Limits for the ratio fitted better" in limits.report()
    for call in (limits.regression, lambda: result.limits_of_agreement(model="ratio")):
        with pytest.raises(ValueError, match="columns to iccstats.limits_of_agreement"):
            call()


def test_the_share_within_has_wilsons_interval():
    data = samples("ratio")
    hits = (abs(data.meter / data.lab - 1) <= 0.1).sum()
    expected = 100 * np.array([hits / 60, *proportion_confint(hits, 60, method="wilson")])
    assert triple(compared(data).share_within("10%")) == approx(expected)
    # Copies of a pair add nothing. The jackknife's variance has the divisor n − 1.
    copies = compared(pd.concat([data] * 3).reset_index(), groups="index", check_data=False)
    ends = proportion_confint(hits * 59 / 60, 59, method="wilson")
    assert tuple(copies.share_within("10%")) == approx(100 * np.array(ends))
    crossed = [abs(data[a] - data[b]) <= 5 for a in DUPLICATES[0] for b in DUPLICATES[1]]
    share = limits_of_agreement(data, *DUPLICATES).share_within(5)
    assert share.estimate == approx(100 * np.mean(crossed))
    on_the_bound = {"meter": [0.4, 1.3, 2.2], "lab": [0.1, 1.0, 2.5]}
    assert compared(on_the_bound).share_within(0.3).estimate == 100


def test_the_verdict_follows_the_limits_and_their_intervals():
    limits = compared(samples("ratio"))
    upper = limits.ratio.upper
    for ratio, verdict in [
        (upper.estimate - 0.001, "did not lie within {}."),
        (
            upper.estimate + 0.001,
            "lay within {}, but the confidence interval of the upper limit did not, so the result "
            "is inconclusive.",
        ),
        (upper.high + 0.001, "lay within {}, and so did their confidence intervals."),
    ]:
        bound = f"{round(100 * (ratio - 1), 3)}%"
        sentence = verdict.format(f"the acceptable difference of ±{bound} of lab")
        assert f"The limits {sentence}" in limits.report(acceptable=bound)
    swapped = limits_of_agreement(samples("difference"), "lab", "meter", model="difference")
    assert -swapped.lower.estimate > swapped.upper.high
    report = swapped.report(acceptable=0.001 - swapped.lower.estimate)
    assert "but the confidence interval of the lower limit did not" in report
    acceptable = limits.at(80).upper.item()
    assert " only at levels below 80.00," in limits.report(acceptable=acceptable)
    for bad in ("20", "-5%", 0):
        with pytest.raises(ValueError, match="positive number, or a percentage"):
            limits.report(acceptable=bad)


def test_replicates_are_named_after_their_stem_and_counted():
    rng = np.random.default_rng(0)
    names = ["Meter 1 (mg/dL)", "Meter 2 (mg/dL)", "Lab #1 [mg/dL]", "Lab #2 [mg/dL]"]
    data = pd.DataFrame(rng.normal(100, 20, (30, 1)) + rng.normal(size=(30, 4)), columns=names)

    def design(first=names[:2]):
        return limits_of_agreement(data, first, names[2:]).report(part="methods")

    assert "Each subject had 2 measurements with each method." in design()
    assert "had 1 measurement with Meter 1 (mg/dL) and 2 measurements with Lab." in design(names[0])
    data.iloc[0, 0] = np.nan
    assert "Each subject had 2 measurements with each method (1 was missing)." in design()
    data.iloc[:15, 0] = np.nan
    assert "had 1 or 2 measurements with Meter and 2 measurements with Lab." in design()


def test_the_methods_take_the_users_names():
    limits = compared(samples("ratio")).described(first="the meter", second="the laboratory")
    limits = limits.described(unit="mg/L")
    assert re.match(r"On average, the meter read \S+ higher than the laboratory", limits.report())
    assert "the meter minus the laboratory" in limits.bias.report()
    assert "ratio of the meter to the laboratory" in limits.ratio.upper.report()
    assert "regression of the meter on the laboratory" in limits.regression().report()
    assert limits.plot(Figure().subplots()).get_ylabel().startswith("meter minus laboratory")
    with pytest.raises(TypeError, match="first must be text"):
        limits.described(first=1)


def test_the_concordance_follows_its_definition():
    def lin(rows):
        (xx, xy), (_, yy) = np.cov(rows.meter, rows.lab, ddof=0)
        return 2 * xy / (xx + yy + (rows.meter - rows.lab).mean() ** 2)

    data = samples("ratio", 20)
    scores = np.arctanh([lin(data.drop(at)) for at in data.index])
    df = min(19, 40 / (stats.kurtosis(scores, fisher=False) - 1))
    margin = stats.t.ppf(0.975, df) * np.sqrt(19 * scores.var())
    expected = np.tanh(np.arctanh(lin(data)) + np.array([0, -margin, margin]))
    assert triple(compared(data).concordance()) == approx(expected)


def test_passing_bablok_equals_exact_arithmetic_on_rounded_readings():
    whole = (samples("difference", 70) / 3).round().astype(int)
    points = zip(whole.lab, whole.meter, strict=True)
    steps = [(u - x, v - y) for (x, y), (u, v) in combinations(points, 2)]
    slopes = np.sort([rise / run if run else np.inf for run, rise in steps if run != -rise])
    shifted = np.roll(slopes, -np.sum(slopes < -1))
    rank = round((len(slopes) - Z * np.sqrt(70 * 69 * 145 / 18)) / 2)
    slope = (shifted[(len(slopes) - 1) // 2] + shifted[len(slopes) // 2]) / 2
    expected = slope, shifted[rank - 1], shifted[-rank]
    line = compared(whole / 10).regression()
    assert triple(line.slope) == approx(expected)
    middle, high, low = (np.median(whole.meter - each * whole.lab) / 10 for each in expected)
    assert triple(line.intercept) == approx((middle, low, high))


@pytest.mark.parametrize("n", [60, 800])
def test_the_bootstrap_is_about_as_wide_as_the_median_of_normal_errors(n):
    data = samples("difference", n)
    line = compared(data).regression()
    bias = line.bias_at(data.lab.mean())
    assert bias == compared(data).regression().bias_at(data.lab.mean())
    # The bootstrap of a median is rough, so only the order of its width can be checked.
    width = 2 * Z * np.sqrt(np.pi / 2 * 3.25 / n)
    assert 0.6 < (bias.high - bias.low) / width < 1.6


@pytest.mark.parametrize("model", ["difference", "ratio"])
def test_deming_minimises_the_weighted_distances(model):
    def slow(rows):
        x, y, weights = rows.lab.to_numpy(), rows.meter.to_numpy(), 1.0
        for _ in range(6 if model == "ratio" else 1):
            a, b = optimize.least_squares(
                lambda p, w=weights: w * (y - p[0] - p[1] * x) / np.sqrt(2 + p[1] ** 2),
                [0, 1],
                method="lm",
                xtol=1e-14,
                ftol=1e-14,
            ).x
            true = (2 * x + b * (y - a)) / (2 + b**2)
            weights = 3 / (2 * true + a + b * true)
        return a, b, a + (b - 1) * 50

    data = samples(model, 12)
    line = compared(data, model=model).regression("deming", error_ratio=2)
    left_out = np.array([slow(data.drop(at)) for at in data.index])
    margins = stats.t.ppf(0.975, 10) * np.sqrt(11 * left_out.var(axis=0))
    expected = np.array(slow(data))[:, None] + margins[:, None] * [0, -1, 1]
    found = [triple(each) for each in (line.intercept, line.slope, line.bias_at(50))]
    assert np.array(found) == approx(expected, abs=1e-5)  # the precision of the search
    assert line.is_weighted == (model == "ratio")


def test_replicates_give_the_ratio_of_errors():
    data = samples("difference")
    meter, lab = (data[columns].var(axis=1).mean() for columns in DUPLICATES)
    assert limits_of_agreement(data, *DUPLICATES).regression("deming").error_ratio == approx(
        meter / lab
    )
    assert compared(data).regression("deming").error_ratio == 1


def test_refusals_name_a_remedy_that_works():
    many = compared(samples("ratio", 10_001))
    with pytest.raises(ValueError, match=r'at most 10,000.*regression\("deming"\)'):
        many.regression()
    assert many.regression("deming").slope.estimate == approx(1.07, abs=0.01)
    few = compared(samples("difference", 3))
    with pytest.raises(ValueError, match=r'too few.*regression\("deming"\)'):
        few.regression()
    assert 1 in few.regression("deming").slope
    with pytest.raises(ValueError, match="takes no error_ratio"):
        few.regression(error_ratio=2)
    with pytest.raises(ValueError, match="at least 3"):
        compared(samples("difference", 2)).concordance()
    data = samples("difference")
    with pytest.raises(ValueError, match="listed twice"):
        limits_of_agreement(data, ["meter_1", "meter_1"], "lab")
    with pytest.raises(ValueError, match="one row for each subject"):
        limits_of_agreement(data, *DUPLICATES, groups=np.arange(60) // 2)
    with pytest.raises(DataError, match="-999"):
        limits_of_agreement(data.assign(lab_2=[-999, *data.lab_2[1:]]), *DUPLICATES)
    drift = np.random.default_rng(1).normal(0, 9, 60)
    together = data.assign(meter_2=data.meter_2 + drift, lab_2=data.lab_2 + drift)
    with pytest.raises(DataError, match="same moments"):
        limits_of_agreement(together, *DUPLICATES)


@each_model
@settings(max_examples=4, derandomize=True, deadline=None)
@given(scale=st.floats(1e-3, 1e3))
def test_the_unit_and_the_order_do_not_matter(model, scale):
    data = samples(model)
    plain, moved = (limits_of_agreement(each, *DUPLICATES) for each in (data, scale * data[::-1]))
    swapped = limits_of_agreement(data, *DUPLICATES[::-1])
    assert moved.at(50 * scale).to_numpy() == approx(scale * plain.at(50).to_numpy())
    assert swapped.at(50).lower_low.item() == approx(-plain.at(50).upper_high.item())
    assert triple(moved.concordance()) == approx(triple(plain.concordance()))
    for method in ("passing-bablok", "deming"):
        assert triple(moved.regression(method).slope) == approx(
            triple(plain.regression(method).slope)
        )


@each_model
def test_the_plots_draw_the_figures(model):
    data = samples(model)
    limits = compared(data)
    ax = limits.plot(Figure().subplots(), acceptable="20%")
    _, points, _, _, upper, _, bound = ax.lines
    if model != "ratio":  # the tests of plots have the percentages that a ratio is drawn in
        assert points.get_ydata() == approx((data.meter - data.lab).to_numpy())
        assert upper.get_ydata() == approx(limits.at(upper.get_xdata()).upper.to_numpy())
        levels, differences = bound.get_data()
        assert differences / (levels - differences / 2) == approx(0.2)
    line = limits.regression()
    points, identity, drawn = line.plot(Figure().subplots()).lines
    assert points.get_xydata() == approx(data[["lab", "meter"]].to_numpy())
    assert identity.get_xdata() == approx(identity.get_ydata())
    assert np.polyfit(*drawn.get_data(), 1) == approx(
        [line.slope.estimate, line.intercept.estimate]
    )


@pytest.mark.parametrize(
    ("model", "finding"),
    [
        ("difference", "evidence of a constant bias, but not of a proportional one"),
        ("ratio", "evidence of a proportional bias, but not of a constant one"),
        ("regression", "evidence of both a constant and a proportional bias"),
    ],
)
def test_the_regression_names_the_bias_that_was_simulated(model, finding):
    line = limits_of_agreement(samples(model), *DUPLICATES).regression("deming")
    assert f"There was {finding}." in line.report()
