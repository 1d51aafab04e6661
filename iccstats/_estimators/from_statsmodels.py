"""Taking over a model that was fitted with statsmodels."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from iccstats._data.adjusted import from_design
from iccstats._data.frames import Frame, as_series, is_name
from iccstats._data.reading import read_rows
from iccstats._data.rows import misaligned
from iccstats._estimators.adjustable import AdjustableEstimator
from iccstats._estimators.likelihood import EquicorrelationMLE
from iccstats._notes import announce, quiet
from iccstats._results.single import ICCResults


@quiet
def from_statsmodels(fit: Any, groups: Any = None, *, estimator: Any = None) -> ICCResults:
    """The intraclass correlation of a fitted statsmodels model, with exact inference.

    The model's data and design are fitted again, so the result does not inherit an optimiser's
    early stop.

    Parameters
    ----------
    fit : MixedLM or OLS results
        A `MixedLM` must have a random intercept and nothing else random.
    groups : column name or array, optional
        For OLS: the family of each row, matched by position. A name needs a model that was made
        from a formula.
    estimator : BhargavaICC, EquicorrelationMLE or ReferencePosteriorICC instance, optional
        How to estimate. The default is `EquicorrelationMLE`: for a `MixedLM` with its choice of
        ML or REML and ``nonnegative=True``, for OLS with REML.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from iccstats import datasets, from_statsmodels
    >>> ols = smf.ols("weight ~ sex + Treatment", datasets.load_rat_pups()).fit()
    >>> print(from_statsmodels(ols, groups="Litter").conf_int_rho())
    rho = 0.6658, 95% interval [0.5380, 0.8131] (exact)

    The residuals of littermates are far from independent, so the OLS standard errors are wrong.
    """
    from statsmodels.regression.linear_model import OLS
    from statsmodels.regression.mixed_linear_model import MixedLM

    model: Any = getattr(fit, "model", fit)
    kind = None if model is fit else type(model)
    if type(fit).__name__.startswith("Regularized"):
        raise ValueError("This fit has a penalty, which would be lost here. Pass the plain fit().")
    if kind is MixedLM:
        _require_random_intercept(model, groups)
        labels, default = model.groups, EquicorrelationMLE(reml=model.reml, nonnegative=True)
    elif kind is OLS:
        labels, default = _ols_groups(model, groups), EquicorrelationMLE(reml=True)
    else:
        found = type(model).__name__
        raise TypeError(
            f"from_statsmodels takes the fit() of a MixedLM or an OLS model; got {found}. Weights, "
            "links and other covariance structures have no counterpart here."
        )
    estimator = default if estimator is None else estimator
    if not isinstance(estimator, AdjustableEstimator):
        raise TypeError(
            "estimator must be an instance of BhargavaICC, EquicorrelationMLE or "
            f"ReferencePosteriorICC; got {estimator!r}."
        )
    rows = read_rows(model.endog, None, value=model.endog_names, groups=labels, layout="long")
    rows = replace(rows, n_dropped=len(_dropped(model))).complete(estimator.missing)
    design = np.asarray(model.exog if rows.kept is None else model.exog[rows.kept], dtype=float)
    terms = tuple(map(str, model.exog_names[: design.shape[1]]))
    result: ICCResults = estimator._fit(from_design(rows, design, terms))
    return result


def _require_random_intercept(model: Any, groups: Any) -> None:
    if groups is not None:
        raise ValueError("A MixedLM has its own groups, so leave groups unset.")
    if model.k_vc:
        found = "further variance components (vc_formula)"
    elif model.k_re != 1 or not np.all(model.exog_re == 1):
        found = "random slopes"
    elif getattr(model, "cov_pen", None) or getattr(model, "fe_pen", None):
        found = "a penalty"
    else:
        return
    raise ValueError(
        f"This MixedLM has {found}, so one intraclass correlation cannot represent it. Refit it "
        "with a random intercept alone."
    )


def _dropped(model: Any) -> list[int]:
    return list(getattr(model.data, "missing_row_idx", []))


def _ols_groups(model: Any, groups: Any) -> pd.Series:
    """The labels of the rows that the model kept."""
    if groups is None:
        raise ValueError("An OLS model knows no families. Name them with groups=.")
    if is_name(groups):
        if getattr(model.data, "frame", None) is None:
            raise ValueError(
                f"groups={groups!r} names a column, but the model was not made from a formula. "
                "Pass an array of labels."
            )
        groups = Frame(pd.DataFrame(model.data.frame)).column(groups, "groups")
    labels = as_series(groups, "groups")
    every_row = len(labels) == len(model.endog) + len(_dropped(model))
    kept = labels.iloc[np.delete(np.arange(len(labels)), _dropped(model))] if every_row else labels
    index = model.data.row_labels
    if isinstance(groups, pd.Series) and index is not None and not kept.index.equals(index):
        announce(misaligned(labels[labels.index.isin(index)], "groups", index))
    return kept
