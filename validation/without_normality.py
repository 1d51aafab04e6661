"""Measure the robust interval, and the paired comparison, on data that are not normal.

python validation/without_normality.py
"""

import warnings

import numpy as np
import pandas as pd
from error_rates import run
from scipy import special, stats

import iccstats
from iccstats import RaterStudy, calibrate

RHOS = (0.1, 0.5, 0.85)
SHAPES = {"normal": "normal", "t(5)": "t5", "exponential": "exponential"}
LOG_NORMAL = stats.lognorm(0.5)
# Discrete outcomes are a normal one, cut at these probabilities.
CUTS = {
    "skewed five-point scale": [0.4, 0.7, 0.85, 0.95],
    "0/1, prevalence 0.2": [0.8],
    "0/1, prevalence 0.1": [0.9],
}
QUIET = {"progress": False, "n_samples": 4000}


def sizes(kind, k):
    return [2] * k if kind == "pairs" else np.linspace(2, 12, k).round().astype(int).tolist()


def observed_rho(cuts, latent):
    """The correlation of two members after cutting, by quadrature over their shared effect."""
    nodes, weights = special.roots_hermitenorm(200)
    above = special.ndtr(
        (np.sqrt(latent) * nodes[:, None] - special.ndtri(cuts)) / np.sqrt(1 - latent)
    )
    means, weights = above.sum(axis=1), weights / weights.sum()
    squares = weights @ (above @ (2 * np.arange(len(cuts)) + 1))
    return (weights @ means**2 - (weights @ means) ** 2) / (squares - (weights @ means) ** 2)


def one_way(seed, data, k, kind, rho):
    if data in CUTS:
        rng, groups = np.random.default_rng(seed), np.repeat(np.arange(k), sizes(kind, k))
        latent = np.sqrt(rho) * rng.normal(size=(k, 4000))[groups] + np.sqrt(1 - rho) * rng.normal(
            size=(len(groups), 4000)
        )
        values, truth = (
            np.searchsorted(special.ndtri(CUTS[data]), latent),
            observed_rho(CUTS[data], rho),
        )
        with warnings.catch_warnings(action="ignore"):
            tables = {
                m: iccstats.icc_table(values, groups=groups, method=m).dropna(subset="rho")
                for m in ("exact", "robust")
            }
        covered = {m: ((t.low <= truth) & (truth <= t.high)).mean() for m, t in tables.items()}
    else:
        shape = SHAPES.get(data, LOG_NORMAL)
        covered = calibrate(
            sizes(kind, k), rho, method=["exact", "robust"], distribution=shape, rng=seed, **QUIET
        ).coverage
    return pd.DataFrame([{"data": data, "k": k, **covered}])


def design(name, k, seed):
    if name in ("consistency", "agreement", "consistency with gaps"):
        raters = {"n_raters": 5, "raters_each": 3} if "gaps" in name else {"n_raters": 2 + seed % 3}
        form = "ICC2" if name == "agreement" else "ICC3"
        return RaterStudy(k, **raters, form=form, rater_variance=seed % 2 * 2, fixed_raters=True)
    if name != "covariates":
        return sizes(name, k)
    rng, data = (
        np.random.default_rng(seed),
        iccstats.simulate(sizes("pairs" if seed % 2 else "uneven", k), 0.5, rng=seed + 1),
    )
    data = data.assign(own=rng.normal(size=len(data)), shared=rng.normal(size=k)[data.group])
    with warnings.catch_warnings(action="ignore"):
        return iccstats.BhargavaICC(
            value="value", groups="group", covariates=["own", "shared"]
        ).fit(data)


def other_designs(seed, name, k, shape, rho):
    made, options = (
        design(name, k, seed),
        {"distribution": SHAPES[shape], "rng": seed, "method": "robust", **QUIET},
    )
    size = calibrate(made, [rho, rho], intervals=False, **options).rejection_rate.item()
    return pd.DataFrame(
        [
            {
                "design": name,
                "k": k,
                "coverage": calibrate(made, rho, **options).coverage.item(),
                "size": size,
            }
        ]
    )


def paired(seed, name, k, shape, rho, correlations):
    made = design(name, k, seed)
    options = {"distribution": SHAPES[shape], "rng": seed, "paired": correlations, **QUIET}
    figures = {
        f"size, K = {n}": calibrate(
            made, [rho] * n, intervals=False, **options
        ).rejection_rate.item()
        for n in (2, 3)
    }
    figures["coverage"] = calibrate(made, [rho, 0.7], **options).coverage.item()
    return pd.DataFrame([{"design": name, "k": k, **figures}])


if __name__ == "__main__":
    found = run(one_way, [*SHAPES, "log-normal", *CUTS], (10, 20, 50), ("pairs", "uneven"), RHOS)
    print(found.groupby(["data", "k"], sort=False).min().unstack().round(3).to_string(), flush=True)
    found = run(
        other_designs,
        ("covariates", "consistency", "consistency with gaps", "agreement"),
        (10, 20, 50),
        SHAPES,
        RHOS,
    )
    print(
        found.groupby(["design", "k"])
        .agg({"coverage": "min", "size": "max"})
        .unstack()
        .round(3)
        .to_string(),
        flush=True,
    )
    designs = ("pairs", "uneven", "covariates", "consistency", "agreement")
    found = run(paired, designs, (10, 40), SHAPES, (0.2, 0.8), [(0, 0), (0.9, 0.5), (0.98, 0.95)])
    worst = {"size, K = 2": "max", "size, K = 3": "max", "coverage": "min"}
    print(found.groupby(["design", "k"]).agg(worst).unstack().round(3).to_string())
