"""Measure the default interval of every design, on normal data and on data with heavy tails.

python validation/default_interval.py [tables] [fits] [clusters]

The samples are drawn here, without the library's simulation. Every effect that belongs to a subject
has the shape in question. Raters and other facets are normal.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from error_rates import run

import iccstats

_LOG_NORMAL_SD = np.sqrt(np.expm1(0.25) * np.exp(0.25))
# Each has mean 0 and variance 1.
SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "t(5)": lambda rng, size: rng.standard_t(5, size) * np.sqrt(0.6),
    "exponential": lambda rng, size: rng.exponential(size=size) - 1,
    "log-normal": lambda rng, size: (rng.lognormal(0, 0.5, size) - np.exp(0.125)) / _LOG_NORMAL_SD,
    "5% outliers": lambda rng, size: (
        rng.normal(size=size) * np.where(rng.random(size) < 0.05, 3, 1) / np.sqrt(1.4)
    ),
}
SUBJECTS = (10, 20, 50, 200)
RHOS = (0.2, 0.5, 0.85)
N_IN_TABLE, N_FITS = 2000, 400


def covers(low, high, truth):
    return (low <= truth) & (truth <= high)


def labels(design, n, rng):
    """The rows of a design that a table can fit, and the arguments of that table."""
    if design in ("pairs", "sizes 2 to 20", "covariates"):
        sizes = np.linspace(2, 20, n).round() if design == "sizes 2 to 20" else np.full(n, 2)
        rows = pd.DataFrame(
            {"id": np.arange(n).repeat(sizes.astype(int) + (design == "covariates"))}
        )
        if design != "covariates":
            return rows, {}
        rows = rows.assign(own=rng.normal(size=len(rows)), shared=rng.normal(size=n)[rows.id])
        return rows, {"covariates": ["own", "shared"]}
    subject, rater = np.divmod(np.arange(3 * n), 3)
    rows = pd.DataFrame({"id": subject, "rater": rater})
    if "gaps" in design:
        rows = rows[(subject + rater) % 6 > 0]
    return rows, {"rater": "rater", "form": "ICC3" if "consistency" in design else "ICC2"}


def table_cell(seed, design, shape, n, rho):
    rng = np.random.default_rng(seed)
    rows, options = labels(design, n, rng)
    # The raters are the same in every sample, and their biases make up a fifth of the error.
    of_raters = (1 - rho) / 5 if options.get("form") == "ICC2" else 0
    biases = np.sqrt(of_raters) * (rows.rater.to_numpy()[:, None] - 1) if of_raters else 0

    def sample():
        values = np.sqrt(rho) * SHAPES[shape](rng, (n, N_IN_TABLE))[rows.id]
        values += np.sqrt(1 - rho - of_raters) * SHAPES[shape](rng, values.shape) + biases
        return pd.concat([pd.DataFrame(values, rows.index), rows], axis=1)

    def table(data, **more):
        with warnings.catch_warnings(action="ignore"):
            return iccstats.icc_table(data, range(N_IN_TABLE), "id", **options, **more)

    data = sample()
    found = table(data, measurement_error=True)
    usual = table(data, method="mcgraw-wong" if of_raters else "exact", measurement_error=True)
    both = pd.concat([data.assign(arm=0), sample().assign(arm=1)], ignore_index=True)
    figures = {
        "usual": covers(usual.low, usual.high, rho),
        "ICC": covers(found.low, found.high, rho),
        "SEM": covers(found.sem_low, found.sem_high, np.sqrt(1 - rho)),
        "kept": found.method == usual.method,
        "size": table(both, by="arm").equal_pvalue < 0.05,
    }
    return pd.DataFrame([{"design": design, "data": shape, "n": n, **pd.DataFrame(figures).mean()}])


def crossed(rng, shape, sizes, variances):
    """A complete table. `variances` maps the axes of each term to its variance."""
    values = 0
    for axes, variance in variances.items():
        cells = [n if axis in axes else 1 for axis, n in enumerate(sizes)]
        values = values + np.sqrt(variance) * SHAPES[shape if 0 in axes else "normal"](rng, cells)
    rows = pd.DataFrame(np.indices(sizes).reshape(len(sizes), -1).T, columns=["id", "a", "b"])
    return rows.assign(y=values.ravel())


def replicates(rng, shape, n):
    rows = crossed(rng, shape, (n, 3, 2), {(0,): 2, (1,): 0.2, (0, 1): 0.5, (0, 1, 2): 1})
    options = {"value": "y", "groups": "id", "rater": "a", "replicates": True}
    agreement = iccstats.RaterICC(**options).fit(rows)
    consistency = iccstats.RaterICC(**options, form="ICC3").fit(rows)
    return agreement.has_heavy_tails, {
        "usual": 2 / 3.5 in consistency.conf_int_rho(method="generalized"),
        "ICC": 2 / 3.5 in consistency.conf_int_rho(),
        "second ICC": 2 / 3.7 in agreement.conf_int_rho(),
        "SEM": 1.5**0.5 in consistency.measurement_error(),
    }


def facets(rng, shape, n, kept=1.0):
    variances = {(0,): 2, (1,): 0.3, (2,): 0.2, (0, 1): 0.5, (0, 2): 0.3, (1, 2): 0.1, (0, 1, 2): 1}
    rows = crossed(rng, shape, (n, 3, 2), variances)
    rows = rows[rng.random(len(rows)) < kept]
    found = iccstats.FacetICC(value="y", groups="id", facets=["a", "b"]).fit(rows)
    return found.has_heavy_tails, {
        "usual": 2 / 3.8 in found.reliability(form="consistency", method="mls"),
        "ICC": 2 / 3.8 in found.reliability(form="consistency"),
        "second ICC": 2 / 4.4 in found.conf_int_rho(),
        "SEM": 1.8**0.5 in found.measurement_error(form="consistency"),
        "total SD": 4.4**0.5 in found.total_sd(),
    }


def levels(rng, shape, n):
    rows = crossed(rng, shape, (n, 5, 6), {(0,): 0.5, (0, 1): 0.5, (0, 1, 2): 1})
    rows = rows[(rows.a < 2 + rows.id % 4) & (rows.b < 2 + (rows.id + rows.a) % 5)]
    found = iccstats.NestedICC(value="y", groups=["id", "a"]).fit(rows)
    return found.has_heavy_tails, {
        "usual": 0.25 in found["id"].conf_int_rho(method="generalized"),
        "ICC": 0.25 in found["id"].conf_int_rho(),
        "second ICC": 0.5 in found["a"].conf_int_rho(),
        "SEM": 1 in found["a"].measurement_error(),
    }


FITS = {
    "replicates": replicates,
    "two facets": facets,
    "two facets, gaps": lambda *arguments: facets(*arguments, kept=0.8),
    "three levels": levels,
}


def fit_cell(seed, design, shape, n):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        found = [FITS[design](rng, shape, n) for _ in range(N_FITS)]
    figures = pd.DataFrame([{**own, "kept": not is_heavy} for is_heavy, own in found]).mean()
    return pd.DataFrame([{"design": design, "data": shape, "n": n, **figures}])


def cluster_cell(seed, n_clusters, size, shape):
    """Two scans of each subject. Clusters hold 0.6 of the subjects' variance, and of the error."""
    rng = np.random.default_rng(seed)
    index = np.indices((n_clusters, size, 2)).reshape(3, -1).T
    rows = pd.DataFrame(index, columns=["cluster", "subject", "scan"])
    terms = {(1, 1): 0.42, (size, 1): 0.28, (1, 2): 0.18, (size, 2): 0.12}
    values = sum(
        np.sqrt(variance) * SHAPES[shape](rng, (n_clusters, *cells, N_IN_TABLE))
        for cells, variance in terms.items()
    )
    data = pd.concat([pd.DataFrame(values.reshape(len(rows), -1)), rows], axis=1)
    figures = {}
    for name, cluster in (("independent", False), ("by the rule", None), ("named", "cluster")):
        with warnings.catch_warnings(action="ignore"):
            found = iccstats.icc_table(
                data, range(N_IN_TABLE), ["cluster", "subject"], rater="scan", cluster=cluster
            )
        figures[name] = covers(found.low, found.high, 0.7).mean()
    return pd.DataFrame([{"clusters": f"{n_clusters} of {size}", "data": shape, **figures}])


def show(found):
    """The least coverage and the greatest size, for normal data and for all the other shapes."""
    found = found.assign(data=found.data.where(found.data == "normal", "heavy"))
    worst = {name: "max" if name == "size" else "min" for name in found.columns[3:]}
    table = found.groupby(["data", "design", "n"], sort=False).agg(worst).round(3)
    print(table.to_string(), flush=True)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["tables", "fits", "clusters"]
    if "tables" in parts:
        designs = ["pairs", "sizes 2 to 20", "covariates"]
        designs += [form + gaps for form in ("consistency", "agreement") for gaps in ("", ", gaps")]
        show(run(table_cell, designs, SHAPES, SUBJECTS, RHOS))
    if "fits" in parts:
        show(run(fit_cell, FITS, SHAPES, (20, 60)))
    if "clusters" in parts:
        found = [run(cluster_cell, [n], [size], SHAPES) for n, size in ((30, 2), (10, 20))]
        print(pd.concat(found).round(3).to_string(index=False))
