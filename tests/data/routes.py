"""Every route by which data enter the package, with clean data for each.

A new estimator needs an entry in `ROUTES`, which puts it through `test_checks_by_route.py`.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import statsmodels.formula.api as smf

import iccstats
from iccstats import (
    BinaryICC,
    CountICC,
    FacetICC,
    FamilyMeansICC,
    GroupedEquicorrelationMLE,
    ICCSelector,
    KappaICC,
    NestedICC,
    RaterICC,
    from_statsmodels,
    icc_table,
    reliability_table,
)

COLUMNS = {"value": "y", "groups": "g"}


def measurements(n_days, seed):
    """Subjects `g` in three sites, rated by three or four raters `r` on some days."""
    rng = np.random.default_rng(seed)
    subject, rater, day = np.indices((36, 4, n_days)).reshape(3, -1)
    y = 50 + 2 * (subject % 3) + 3 * rng.normal(size=36)[subject] + rng.normal(size=len(day))
    y += 0.5 * rng.normal(size=(36, 4))[subject, rater]
    data = pd.DataFrame(
        {
            "g": [f"f{each}" for each in subject],
            "r": [f"r{each}" for each in rater],
            "day": pd.Timestamp("2024-03-01") + pd.to_timedelta(day, "D"),
            "site": subject % 3,
            "arm": "a",
            "x": rng.normal(size=len(y)),
            "n": rng.integers(100, 130, len(y)),
            "y": y,
        }
    )
    return data[(rater < 3) | (subject % 2 == 1)].reset_index(drop=True)


CLEAN = measurements(1, seed=0)
TWO_DAYS = measurements(2, seed=0)
COUNTS = CLEAN.assign(y=np.random.default_rng(0).poisson(np.exp(CLEAN.y / 8 - 4)).astype(float))
BINARY = CLEAN.assign(y=1.0 * (CLEAN.y + 4 * CLEAN.x > 52))
GRADES = CLEAN.assign(y=(CLEAN.y / 3).round().clip(15, 19) - 14)
HERDS = COUNTS.drop_duplicates("g", ignore_index=True).assign(n=lambda herds: 20 * herds.n)


def with_row(data, **cells):
    return pd.concat([data, data.head(1).assign(**cells)], ignore_index=True)


def with_cell(data, name, cell):
    return data.assign(**{name: data[name].mask(data.index == 5, cell)})


def summarised(data, *outer):
    return data.groupby([*outer, "g"], sort=False).y.agg(["count", "mean", "var"])


def wide(data):
    """A column for each rater. A second rating by the same rater starts a new row."""
    numbered = data.assign(copy=data.groupby(["g", "r"]).cumcount())
    sheet = numbered.pivot(index=["copy", "g"], columns="r", values="y")
    return sheet.reset_index("g").reset_index(drop=True)


def lazy(data):
    return pl.from_pandas(
        data.astype(dict.fromkeys(data.columns[data.dtypes == "object"], str))
    ).lazy()


def mixed(data, **options):
    model = smf.mixedlm("y ~ 1", data, **options)
    return from_statsmodels(model.fit(method="nm", maxiter=1))


class Route(NamedTuple):
    """`entry` is the public name that is called. `traits` say what the route gets to see."""

    entry: object
    fit: Callable
    traits: str = ""
    data: pd.DataFrame = CLEAN


def rows(kind, traits="", data=CLEAN, **options):
    return Route(kind, lambda data: kind(**(COLUMNS | options)).fit(data), traits, data)


def sheet(kind, traits="", data=CLEAN):
    estimator = kind(groups="g", layout="wide")
    return Route(kind, lambda data: estimator.fit(wide(data)), f"wide raters {traits}", data)


def summaries(kind, *outer, traits="", data=CLEAN, **options):
    def fit(data):
        return kind(**options).fit_summaries(summarised(data, *outer))

    return Route(kind, fit, f"summaries {traits}", data)


def engine(kind, traits="", data=CLEAN, **options):
    estimator = kind(**COLUMNS, **options)
    return Route(kind, lambda data: estimator.fit(lazy(data)), f"lazy {traits}", data)


def table(traits="", data=CLEAN, **options):
    return Route(icc_table, lambda data: icc_table(data, ["y"], "g", **options), traits, data)


def published_table(traits="", data=CLEAN, **options):
    def fit(data):
        return reliability_table(data, "y", "g", **options).to_frame()

    return Route(reliability_table, fit, traits, data)


def selector(traits="", data=CLEAN, **options):
    def fit(data):
        columns = ["g", "y", *options.get("covariates", []), *options.get("rater", [])]
        return ICCSelector(groups="g", threshold=-1, **options).fit(data[columns])

    return Route(ICCSelector, fit, traits, data)


ROUTES = {
    "summaries by index": summaries(iccstats.AnovaICC),
    "covariates": rows(iccstats.BhargavaICC, "covariates", covariates=["x"]),
    "formula": rows(iccstats.BhargavaICC, "covariates", formula="y ~ x"),
    "grouped": rows(GroupedEquicorrelationMLE, "covariates", by="arm", covariates=["x"]),
    "grouped summaries": summaries(GroupedEquicorrelationMLE, "arm", groups="g", by="arm"),
    "grouped lazy": engine(GroupedEquicorrelationMLE, by="arm"),
    "nested": rows(NestedICC, groups=["site", "g"]),
    "nested covariates": rows(NestedICC, "covariates", groups=["site", "g"], covariates=["x"]),
    "nested summaries": summaries(NestedICC, "site", groups=["site", "g"]),
    "nested binary": rows(
        NestedICC, "binary", BINARY, groups=["site", "g"], distribution="binomial"
    ),
    "nested trials": rows(
        NestedICC, "trials sizes", HERDS, groups=["site", "g"], distribution="binomial", trials="n"
    ),
    "nested counts": rows(
        NestedICC,
        "counts sizes covariates",
        COUNTS,
        groups=["site", "g"],
        distribution="negative-binomial",
        exposure="n",
        covariates=["x"],
    ),
    "raters": rows(RaterICC, "raters", rater="r"),
    "replicates": rows(RaterICC, "raters cells", TWO_DAYS, rater="r", replicates=True),
    "raters wide": sheet(RaterICC),
    "raters summaries": summaries(RaterICC, form="ICC1"),
    "raters lazy": engine(RaterICC, form="ICC1"),
    "one facet": rows(FacetICC, "raters cells", facets=["r"]),
    "facets": rows(FacetICC, "raters days", TWO_DAYS, facets=["r", "day"]),
    "facets covariates": rows(
        FacetICC, "raters days covariates", TWO_DAYS, facets=["r", "day"], covariates=["x"]
    ),
    "counts": rows(CountICC, "counts", COUNTS),
    "counts wide": sheet(CountICC, "counts members", COUNTS),
    "counts, one exposure": rows(CountICC, "counts", COUNTS, exposure=14),
    "counts, exposures": rows(
        CountICC, "counts sizes covariates", COUNTS, exposure="n", covariates=["x"]
    ),
    "binary": rows(BinaryICC, "binary", BINARY),
    "binary wide": sheet(BinaryICC, "binary members", BINARY),
    "binary lazy": engine(BinaryICC, "binary", BINARY),
    "binary summaries": summaries(BinaryICC, traits="binary", data=BINARY),
    "trials": rows(BinaryICC, "trials sizes", HERDS, trials="n"),
    "trials covariates": rows(
        BinaryICC, "trials sizes covariates", HERDS, trials="n", covariates=["x"]
    ),
    "trials lazy": Route(
        BinaryICC,
        lambda data: BinaryICC(**COLUMNS, trials="n").fit(duckdb.from_df(data[["g", "y", "n"]])),
        "trials sizes lazy",
        HERDS,
    ),
    "trials summaries": Route(
        BinaryICC,
        lambda data: BinaryICC(groups="g").fit_summaries(
            data.rename(columns={"y": "sum", "n": "count"})
        ),
        "trials sizes summaries",
        HERDS,
    ),
    "kappa": rows(KappaICC, "raters categories", GRADES, rater="r"),
    "kappa wide": sheet(KappaICC, "categories", GRADES),
    "means": summaries(FamilyMeansICC, traits="means"),
    "table": table(),
    "grouped table": table("covariates", by="arm", covariates=["x"]),
    "table of raters": table("raters", rater="r"),
    "table of replicates": table("raters cells", TWO_DAYS, rater="r", replicates=True),
    "adjusted table of raters": table(
        "raters covariates", rater="r", form="ICC3", covariates=["x"]
    ),
    "reliability": published_table(),
    "reliability of raters": published_table(
        "raters covariates", rater="r", by="arm", form="ICC3", covariates=["x"]
    ),
    "reliability of means": published_table("raters", TWO_DAYS, rater="r", average=True),
    "selector": selector("covariates", covariates=["x"]),
    "selector of replicates": selector("raters cells", TWO_DAYS, rater=["r"], replicates=True),
    "ols": Route(
        from_statsmodels, lambda data: from_statsmodels(smf.ols("y ~ x", data).fit(), "g")
    ),
    "mixed": Route(from_statsmodels, lambda data: mixed(data, groups="g"), "sorted"),
    "mixed nested": Route(
        from_statsmodels,
        lambda data: mixed(data, groups="site", re_formula="1", vc_formula={"g": "0 + C(g)"}),
        "dummies",
    ),
}
for name in ("Anova", "Bhargava", "Srivastava"):
    ROUTES[name] = rows(getattr(iccstats, f"{name}ICC"))
ROUTES |= {
    "likelihood": rows(iccstats.EquicorrelationMLE, "covariates", covariates=["x"]),
    "posterior": rows(iccstats.ReferencePosteriorICC, "covariates", covariates=["x"]),
    "wide": sheet(iccstats.AnovaICC, "members"),
    "summaries": summaries(iccstats.AnovaICC, groups="g"),
    "lazy": engine(iccstats.AnovaICC),
}


def messages(fit, data, kinds=(iccstats.DataWarning, iccstats.AssumptionWarning)):
    """What a call says of these data in a refusal, in warnings or in the notes of a table."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = fit(data)
        except iccstats.DataError as error:
            return str(error)
    texts = [str(each.message) for each in caught if issubclass(each.category, kinds)]
    if texts and isinstance(result, pd.DataFrame):
        texts += [*result.note, *result.reason]
    table = result.to_frame() if hasattr(result, "formatted") else getattr(result, "table_", result)
    notes = table.note if isinstance(table, pd.DataFrame) else result.notes
    # An outcome with two values gets a robust interval, and so only a note.
    texts += [note for note in notes if "two values" in note and note not in texts]
    return " ".join(texts)
