"""Models that are usually fitted as mixed ones, beside MixedLM and lme4."""

import time
from functools import partial

import numpy as np
import pandas as pd
from measure import (
    LONG,
    Row,
    best_times,
    families,
    fit,
    megabytes,
    peak_bytes,
    process_gigabytes,
    seconds_in_r,
)

import iccstats


def mixed_model():
    import statsmodels.formula.api as smf

    data, names = families(10_000), [f"x{i}" for i in range(5)]
    data[names] = np.random.default_rng(1).normal(size=(len(data), 5))
    for covariates, label, times in ((None, "REML", 1000), (names, "REML with 5 covariates", 200)):
        run = partial(
            fit, iccstats.EquicorrelationMLE(**LONG, reml=True, covariates=covariates), data
        )
        formula = "value ~ " + " + ".join(covariates or ["1"])
        (theirs,) = best_times(
            lambda f=formula: smf.mixedlm(f, data, groups="group").fit(), repeats=1
        )
        (ours,) = best_times(run, repeats=10)
        yield Row(f"{label}, 10,000 families", "MixedLM", ours, theirs, 1 / times, megabytes(run))


def ratings(n_ratings, n_subjects, n_raters):
    """A sparse table whose raters differ widely in how much they rate."""
    rng = np.random.default_rng(0)
    effort = rng.lognormal(size=n_raters)
    cells = pd.DataFrame(
        {
            "group": rng.integers(0, n_subjects, n_ratings),
            "rater": rng.choice(n_raters, n_ratings, p=effort / effort.sum()),
        }
    ).drop_duplicates()
    effects = (
        rng.normal(size=n_subjects)[cells.group] + 0.6 * rng.normal(size=n_raters)[cells.rater]
    )
    return cells.assign(value=effects + rng.normal(size=len(cells)))


def sparse_raters():
    icc, data = iccstats.RaterICC(**LONG, rater="rater"), ratings(76_000, 1100, 3000)
    run = partial(fit, icc, data)
    if theirs := seconds_in_r("lmer(value ~ (1 | group) + (1 | rater), d)", data):
        label = f"`RaterICC`, {len(data):,} ratings of 1,100 × 3,000"
        yield Row(label, "lme4's `lmer`", *best_times(run), theirs, 1 / 30, megabytes(run))
    runs = [partial(fit, icc, ratings(n, n // 5, n // 50)) for n in (10**6, 10**5)]
    times, peak = (
        best_times(*runs, repeats=2),
        process_gigabytes(),
    )
    yield Row(
        "`RaterICC`, 1M ratings of 200,000 × 20,000",
        "a tenth of that",
        *times,
        15,
        f"{peak:.2f} GB process",
        peak < 1,
    )


def _beside_lme4(label, estimator, data, call, most, most_bytes=np.inf, repeats=3):
    """A fit with its interval beside lme4's fit alone, both in processor time."""
    if theirs := seconds_in_r(call, data, clock="user.self"):
        run, peer = partial(fit, estimator, data), f"lme4's `{call.split('(')[0]}`, the fit alone"
        (ours,), peak = best_times(run, repeats=repeats, clock=time.process_time), peak_bytes(run)
        yield Row(label, peer, ours, theirs, most, f"{peak / 1e6:,.1f} MB", peak < most_bytes)


def _events():
    """20,000 rows in 2,000 families, with a continuous covariate and one of 80 levels."""
    rng, groups = np.random.default_rng(0), np.arange(20_000) // 10
    x, levels = rng.normal(size=20_000), rng.integers(80, size=20_000)
    latent = 0.5 * x - 0.5 + rng.normal(size=2000)[groups] + rng.logistic(size=20_000)
    sites = [f"site {level}" for level in levels]
    return pd.DataFrame({"value": 1 * (latent > 0), "group": groups, "x": x, "site": sites})


def binary():
    # As in the toenail trial of De Backer et al.: seven visits, and a large latent variance.
    data = iccstats.simulate([7] * 230 + [3, 4, 5, 6] * 16, 0.69, prevalence=0.21)
    icc, call = iccstats.BinaryICC(**LONG), "glmer(value ~ (1 | group), d, binomial, nAGQ = 25)"
    yield from _beside_lme4("`BinaryICC`, 294 patients", icc, data, call, 1 / 30, repeats=10)
    icc = iccstats.BinaryICC(**LONG, covariates=["x"])
    label = "`BinaryICC`, 20,000 rows in 2,000 families, one covariate"
    call = "glmer(value ~ x + (1 | group), d, binomial)"
    yield from _beside_lme4(label, icc, _events(), call, 1 / 3)


def binary_many_levels():
    icc = iccstats.BinaryICC(**LONG, covariates=["site"])
    # With nAGQ = 0, glmer does not maximise its likelihood over the coefficients, which saves time.
    label = "The same with a covariate of 80 levels; `glmer` with `nAGQ = 0`"
    call = "glmer(value ~ site + (1 | group), d, binomial, nAGQ = 0)"
    yield from _beside_lme4(label, icc, _events(), call, 1, 300e6, repeats=1)


def _counts(n_groups):
    rng, groups = np.random.default_rng(0), np.arange(4 * n_groups) // 4
    means = 5 * np.exp(0.7 * rng.normal(size=n_groups))[groups]
    return pd.DataFrame({"value": rng.negative_binomial(3, 3 / (3 + means)), "group": groups})


def counts():
    icc, call = iccstats.CountICC(**LONG), "glmer.nb(value ~ (1 | group), d)"
    yield from _beside_lme4("`CountICC`, 100 × 4", icc, _counts(100), call, 1 / 10)
    runs = [partial(fit, icc, _counts(n)) for n in (10_000, 1000)]
    times = best_times(*runs, repeats=1, clock=time.process_time)
    yield Row("`CountICC`, 10,000 × 4", "a tenth of that", *times, 12, megabytes(runs[0]))


def _schools(n_schools):
    rng = np.random.default_rng(0)
    sizes = [rng.integers(2, 7, rng.integers(5, 55)).tolist() for _ in range(n_schools)]
    return iccstats.simulate(sizes, (0.13, 0.37))


def _both_levels(data, **options):
    levels = iccstats.NestedICC(value="value", groups=["outer", "inner"], **options).fit(data)
    return [level.conf_int_rho() for level in levels.values()]


def nested():
    run = partial(_both_levels, data := _schools(60))
    if theirs := seconds_in_r("confint(lmer(value ~ (1 | outer / inner), d))", data):
        label, peer = (
            f"`NestedICC`, {len(data):,} scores in 60 schools",
            "lme4's `lmer` and `confint`",
        )
        yield Row(label, peer, *best_times(run), theirs, 1 / 10, megabytes(run))
    runs = [partial(_both_levels, _schools(n)) for n in (8500, 850)]
    larger, smaller = map(peak_bytes, runs)
    memory = f"{larger / 1e6:.0f} MB (a tenth: {smaller / 1e6:.0f})"
    times = best_times(*runs)
    yield Row("`NestedICC`, 1M rows", "a tenth of that", *times, 15, memory, larger < 15 * smaller)


def _visits(n_practices):
    """150 patients of about four doctors for each practice."""
    rng, n_doctors = np.random.default_rng(0), n_practices * 17 // 4
    inner = rng.integers(n_doctors, size=150 * n_practices)
    outer, x = inner % n_practices, rng.normal(size=len(inner))
    effects = rng.normal(0, 0.4, n_practices)[outer] + rng.normal(0, 0.5, n_doctors)[inner]
    value = 1 * (effects + 0.3 * x - 1 + rng.logistic(size=len(x)) > 0)
    return pd.DataFrame({"value": value, "outer": outer, "inner": inner, "x": x})


def nested_binary():
    for term, covariates, adjusted in (("1", None, ""), ("x", ["x"], ", one covariate")):
        options = {"distribution": "binomial", "covariates": covariates}
        runs = [partial(_both_levels, _visits(n), **options) for n in (400, 40)]
        larger, smaller = best_times(*runs, repeats=1, clock=time.process_time)
        most, least = map(peak_bytes, runs)
        label = f"`NestedICC`, 60,000 yes/no outcomes{adjusted}"
        memory = f"{most / 1e6:.0f} MB (a tenth: {least / 1e6:.0f})"
        yield Row(label, "a tenth of that", larger, smaller, 12, memory, most < 12 * least)
        call = f'confint(glmer(value ~ {term} + (1 | outer / inner), d, binomial), "theta_")'
        if theirs := seconds_in_r(call, _visits(40), clock="user.self"):
            peer, memory = "lme4's `glmer` and `confint`", f"{least / 1e6:.0f} MB"
            yield Row(label.replace("60,000", "6,000"), peer, smaller, theirs, 1 / 10, memory)


def binary_with_intervals():
    """Equal work: both programs fit the model and profile its variance."""
    run = partial(fit, iccstats.BinaryICC(**LONG, covariates=["x"]), data := _events())
    call = 'confint(glmer(value ~ x + (1 | group), d, binomial), "theta_")'
    if theirs := seconds_in_r(call, data, clock="user.self"):
        (ours,) = best_times(run, clock=time.process_time)
        label = "`BinaryICC`, 20,000 rows in 2,000 families, one covariate"
        yield Row(label, "lme4's `glmer` and `confint`", ours, theirs, 1 / 10, megabytes(run))


def _summary(data):
    icc = iccstats.NestedICC(value="value", groups=["outer", "inner"], covariates=["kind"])
    return str(icc.fit(data).summary())


def nested_covariate():
    """Ten times the levels make a hundred times the cross-products, so that is the target."""
    rng = np.random.default_rng(0)
    sizes = [rng.integers(2, 8, rng.integers(2, 7)).tolist() for _ in range(600)]
    data = iccstats.simulate(sizes, (0.3, 0.6), rng=rng)
    for place, units in (
        ("outer groups", data.groupby("outer").ngroup()),
        ("inner groups", data.groupby(["outer", "inner"]).ngroup()),
        ("rows", np.arange(len(data))),
    ):
        kinds = rng.permutation(units.max() + 1)[units]
        runs = [partial(_summary, data.assign(kind=pd.Categorical(kinds % n))) for n in (300, 30)]
        label = f"`NestedICC` and `summary()`, {len(data):,} rows, 300 kinds of {place}"
        times = best_times(*runs, repeats=1, clock=time.process_time)
        yield Row(label, "30 kinds", *times, 100, megabytes(runs[0]))


CASES = (
    mixed_model,
    sparse_raters,
    binary,
    binary_with_intervals,
    binary_many_levels,
    counts,
    nested,
    nested_binary,
    nested_covariate,
)
