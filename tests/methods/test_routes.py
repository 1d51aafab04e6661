"""Every design and method gives the same figure, or the same refusal, by every entry point."""

import dataclasses
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.base import clone

import iccstats
from iccstats import calibrate, icc_table
from iccstats._designs import Design
from iccstats._designs.abilities import CanBeDrawn
from iccstats._designs.facets.reml import Components
from iccstats._designs.facets.terms import FacetLayout
from iccstats._designs.nested.design import InnerShare
from iccstats._designs.nested.layers import Layers
from iccstats._designs.reported import Reported
from iccstats._methods import ESTIMATORS, METHODS
from iccstats._methods.widening import WIDENED_NAMES
from iccstats._numerics.shares import Shares
from iccstats._planning import calibration
from iccstats._storage import _RECORDS, Record
from tests.helpers import ROOT
from tests.methods import examples
from tests.methods.examples import EXAMPLES, rows

pytestmark = pytest.mark.filterwarnings(
    "ignore::iccstats.BoundaryWarning", "ignore::iccstats.AssumptionWarning"
)

ALPHA, NULL, DRAWS = 0.3, 0.2, 3
ALONE = [
    name for name, method in METHODS.items() if method.offers("interval") or method.offers("test")
]
COMPARING = [name for name, method in METHODS.items() if method.offers("equality")]


@cache
def fitted(name, seed=0):
    example = EXAMPLES[name]
    result = clone(example.estimator).fit(rows(example.rows, seed))
    return example.part(result) if example.part else result


def attempt(call):
    """What a call returns, or the reason of its refusal without the name of the population."""
    try:
        return call()
    except ValueError as error:
        return re.sub(r" \(population .*?\)|\. Use .*", "", str(error))


def alone(result, method):
    """The limits and the test of one result, or its refusal."""
    entry = METHODS[method]
    limits = (
        [*result.conf_int_rho(ALPHA, method=method)] if entry.offers("interval") else [np.nan] * 2
    )
    return limits, result.test_rho(NULL, method=method) if entry.offers("test") else None


def test_every_design_and_estimator_has_an_example():
    designs = {kind for kind in _RECORDS.values() if issubclass(kind, Design)}
    used = {kind for name in EXAMPLES for kind in type(fitted(name)._design).__mro__}
    # A published figure has no rows. Its designs are tested against fits with the same estimate.
    # Categories and nested latent levels cannot be simulated, and have no route but the fit.
    # test_kappa.py and test_nested_latent.py test their methods.
    for kind in designs - used - {InnerShare}:  # that one serves only the table of shares
        assert issubclass(kind, Reported) or not issubclass(kind, CanBeDrawn), kind
    assert all(type(fitted(name)._design) is each.design for name, each in EXAMPLES.items())
    assert set(examples.ESTIMATORS) == set(ESTIMATORS)


def documented(name):
    """The methods that the manual lists for this example: for one rho, and for comparisons."""
    page = (ROOT / "docs/which-method.md").read_text("utf-8")
    (row,) = re.findall(rf"^\| {re.escape(examples.ROWS[name])}[^|]*\|(.*)\|(.*)\|$", page, re.M)
    listed = [re.findall("`(.*?)`", cell) for cell in row]
    # The manual says that a design with "robust" also has the widened form of each method.
    return [
        [
            *names,
            *(WIDENED_NAMES[name] for name in names if name in WIDENED_NAMES and "robust" in names),
        ]
        for names in listed
    ]


@pytest.mark.parametrize("name", EXAMPLES)
def test_exactly_the_documented_methods_answer(name):
    """The other tests here accept a refusal if every route gives it. This one says where."""
    first, second = fitted(name), fitted(name, 1)
    for_one, for_two = documented(name)
    answers = {method: attempt(lambda m=method: alone(first, m)) for method in ALONE}
    assert {m for m, found in answers.items() if not isinstance(found, str)} == set(for_one)
    answers = {
        method: attempt(lambda m=method: first.test_equal(second, method=m, n_resamples=1))
        for method in COMPARING
    }
    assert {m for m, found in answers.items() if not isinstance(found, str)} == set(for_two)
    special = dict.fromkeys(
        ["observed", "observed, adjusted", "rates", "rates, adjusted"], "robust"
    )
    special |= dict.fromkeys(["latent, adjusted", "counts, adjusted"], "adjusted-profile")
    usual = special.get(name, for_one[0])
    widened = WIDENED_NAMES.get(usual, usual)
    assert first.conf_int_rho().method == (widened if first.has_heavy_tails else usual)
    is_heavy = (first.has_heavy_tails or second.has_heavy_tails) and usual in WIDENED_NAMES
    assert first.test_equal(second).method == (
        widened if is_heavy else special.get(name, for_two[0])
    )


@pytest.mark.filterwarnings("ignore:.*cannot be estimated in full:iccstats.DataWarning")
@pytest.mark.parametrize("method", ALONE)
@pytest.mark.parametrize(
    "name", [name for name, each in EXAMPLES.items() if each.table is not None]
)
def test_a_table_and_a_selector(name, method):
    data, options = (
        rows(EXAMPLES[name].rows, 0),
        {**EXAMPLES[name].table, "method": method, "alpha": ALPHA},
    )
    expected = attempt(lambda: alone(fitted(name), method))
    table = attempt(lambda: icc_table(data, ["value"], "group", null=NULL, **options).iloc[0])
    selector = attempt(
        lambda: (
            iccstats.ICCSelector(groups="group", **options)
            .fit(
                data[["value", "group", *{"rater"} & set(options), *options.get("covariates", [])]]
            )
            .table_.loc["value"]
        )
    )
    if isinstance(expected, str):
        for row in (table, selector):  # what only some columns may lack is a reason, not an error
            assert row == expected if isinstance(row, str) else row.reason.startswith(expected)
        return
    limits, test = expected
    for row in (table, selector):
        assert [row.rho, row.low, row.high] == approx([fitted(name).rho, *limits], nan_ok=True)
    assert table.pvalue == approx(test.pvalue if test else np.nan, nan_ok=True)
    assert "statistic" not in table or table.statistic == approx(test.statistic)
    assert bool(table.reason) == bool(np.isnan(table.low + table.pvalue))


@pytest.mark.filterwarnings("ignore:.*cannot be estimated in full:iccstats.DataWarning")
@pytest.mark.parametrize("method", COMPARING)
@pytest.mark.parametrize(
    "name", [name for name, each in EXAMPLES.items() if each.table is not None]
)
def test_a_table_by_population(name, method):
    example = EXAMPLES[name]
    data = pd.concat([rows(example.rows, seed).assign(arm=seed) for seed in (0, 1)])
    expected = attempt(lambda: fitted(name).test_equal(fitted(name, 1), method=method))
    row = attempt(
        lambda: icc_table(data, ["value"], "group", by="arm", method=method, **example.table).iloc[
            0
        ]
    )
    if isinstance(expected, str):
        assert expected == row if isinstance(row, str) else row.reason.startswith(expected)
    else:
        found = row[["rho_0", "rho_1", "equal_statistic", "equal_pvalue"]].tolist()
        assert found == approx(
            [fitted(name).rho, fitted(name, 1).rho, expected.statistic, expected.pvalue]
        )


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name.startswith("ICC")])
def test_forms(name):
    row = fitted(name).forms(ALPHA, rho=NULL).loc[fitted(name).form]
    limits, test = alone(fitted(name), fitted(name).conf_int_rho().method)
    assert [row.rho, row.low, row.high, row.pvalue] == approx(
        [fitted(name).rho, *limits, test.pvalue]
    )


def member(batch, at):
    """One sample of a batch of `DRAWS`."""
    if isinstance(batch, tuple) and batch and isinstance(batch[0], Shares):
        return tuple(member(each, at) for each in batch)
    if not isinstance(batch, Record) or isinstance(batch, FacetLayout):  # all samples share that
        return batch
    changes = {}
    for field in dataclasses.fields(batch):
        value = getattr(batch, field.name)
        rank = 1 if field.name in ("within_ss", "origin", "df") else 2
        if isinstance(batch, Layers):
            rank = {"within_ss": 1, "scatter": 4}.get(field.name, 3)
        if isinstance(batch, Components):
            rank = {"deviance": 1, "root": 3}.get(field.name, 2)
        batched = isinstance(value, np.ndarray) and value.ndim == rank and len(value) == DRAWS
        changes[field.name] = np.asarray(value[at]) if batched else member(value, at)
    return type(batch)(**changes)


def calibrated(results, method, monkeypatch, **options):
    """The row of `calibrate`, and results that hold the samples which it drew."""
    drawn, batches = [], calibration.batches
    monkeypatch.setattr(
        calibration, "batches", lambda *given: drawn.extend(batches(*given)) or drawn
    )
    row = calibrate(results, method=method, alpha=ALPHA, n_samples=DRAWS, **options).iloc[0]
    pairs = list(zip(results, drawn[0], strict=True))
    return row, [
        [dataclasses.replace(r, _design=member(d, at)) for r, d in pairs] for at in range(DRAWS)
    ]


def check_rates(row, answers, truth, can_be_empty=False):
    """`answers` holds each sample's limits and test, or its refusal."""
    defined = [each for each in answers if not isinstance(each, str)]
    limits = [pair for pair, _ in defined if not np.isnan(pair[0])]
    assert row.undefined == approx(1 - len(limits if can_be_empty else defined) / DRAWS)
    if limits:
        assert row.coverage == approx(sum(low <= truth <= high for low, high in limits) / DRAWS)
        assert row.mean_length == approx(np.mean([high - low for low, high in limits]))
    if defined and defined[0][1]:
        tests = [test for _, test in defined]
        rejects = [
            getattr(t, "reject", t.statistic > 0) if np.isnan(t.pvalue) else t.pvalue <= ALPHA
            for t in tests
        ]
        assert row.rejection_rate == approx(sum(rejects) / DRAWS)


@pytest.mark.parametrize("method", ALONE)
@pytest.mark.parametrize("name", EXAMPLES)
def test_calibrate(name, method, monkeypatch):
    result = fitted(name)
    if METHODS[method].bayesian and not isinstance(result, iccstats.PosteriorResults):
        # A simulation may ask what the posterior would do on the design of any result.
        monkeypatch.setattr(
            type(result), "_options", lambda _: iccstats._methods.Options(prior=True)
        )
    expected = attempt(lambda: alone(result, method))
    found = attempt(lambda: calibrated([result], method, monkeypatch, rho=0.3, null=NULL))
    if isinstance(expected, str) and "undefined" not in expected:
        assert found == expected
    else:
        check_rates(found[0], [attempt(lambda r=r: alone(r, method)) for (r,) in found[1]], 0.3)


@pytest.mark.parametrize("method", COMPARING)
@pytest.mark.parametrize(
    "name", [name for name in EXAMPLES if name not in examples.ESTIMATORS or name == "ml"]
)
def test_calibrate_comparisons(name, method, monkeypatch):
    def compare(first, second):
        has_interval = METHODS[method].offers("difference")
        test = first.test_equal(second, method=method, n_resamples=1)
        return [*first.conf_int_diff(second, ALPHA, method=method)] if has_interval else [
            np.nan
        ] * 2, test

    results = [fitted(name), fitted(name, 1)]
    expected = attempt(lambda: compare(*results))
    found = attempt(lambda: calibrated(results, method, monkeypatch, rho=[0.4, 0.6], n_resamples=1))
    if isinstance(expected, str) and "undefined" not in expected:
        assert found == expected
    else:
        answers = [attempt(lambda pair=pair: compare(*pair)) for pair in found[1]]
        check_rates(found[0], answers, -0.2, METHODS[method].can_be_empty)
