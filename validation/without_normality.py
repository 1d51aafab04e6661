"""Measure the robust interval, and the paired comparison, on data that are not normal.

python validation/without_normality.py
"""

import warnings

import numpy as np
import pandas as pd
from error_rates import run
from scipy import special

import iccstats
from iccstats import RaterStudy, calibrate

RHOS = (0.1, 0.5, 0.85)
SHAPES = {"normal": "normal", "t(5)": "t5", "exponential": "exponential"}
METHODS = ["exact", "robust"]
DRAWN = {name: {"distribution": shape} for name, shape in SHAPES.items()} | {
    f"beta-binomial, prevalence {share}": {"prevalence": share, "link": "identity"}
    for share in (0.2, 0.1)
}
# Discrete outcomes are a normal one, cut at these probabilities.
CUTS = {
    "skewed five-point scale": [0.4, 0.7, 0.85, 0.95],
    "cut in two, prevalence 0.1": [0.9],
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


def transformed(seed, data, sizes, rho):
    """The coverage of both methods on a function of a normal outcome."""
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    latent = np.sqrt(rho) * rng.normal(size=(len(sizes), 4000))[groups]
    latent += np.sqrt(1 - rho) * rng.normal(size=latent.shape)
    if data in CUTS:
        values = np.searchsorted(special.ndtri(CUTS[data]), latent)
        truth = observed_rho(CUTS[data], rho)
    else:
        values, truth = np.exp(latent / 2), np.expm1(rho / 4) / np.expm1(1 / 4)
    for method in METHODS:
        with warnings.catch_warnings(action="ignore"):
            table = iccstats.icc_table(values, groups=groups, method=method).dropna(subset="rho")
        yield method, ((table.low <= truth) & (truth <= table.high)).mean()


def one_way(seed, data, k, kind, rho):
    if data in DRAWN:
        rates = calibrate(sizes(kind, k), rho, method=METHODS, rng=seed, **DRAWN[data], **QUIET)
        covered = rates.coverage / (1 - rates.undefined)
    else:
        covered = dict(transformed(seed, data, sizes(kind, k), rho))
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
    found = run(one_way, [*DRAWN, "log-normal", *CUTS], (10, 20, 50), ("pairs", "uneven"), RHOS)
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
