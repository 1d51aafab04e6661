"""`using(method)` makes every call give what it gives when that method is passed to it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone

import iccstats
from iccstats._methods import METHODS, obstacle
from tests.helpers import LONG
from tests.methods.examples import EXAMPLES, rows
from tests.methods.test_routes import fitted

pytestmark = pytest.mark.filterwarnings(
    "ignore::iccstats.AssumptionWarning", "ignore::iccstats.BoundaryWarning"
)
each_example = pytest.mark.parametrize("name", EXAMPLES)


def methods(result):
    """The methods that give this result an interval."""
    found = [
        name
        for name, method in METHODS.items()
        if method.offers("interval") and not obstacle(name, [result._design], result._options())
    ]
    assert result.conf_int_rho().method in found
    return found


def answer(call, **options):
    """What a call returns, or None if it refuses."""
    try:
        return call(**options)
    except ValueError:
        return None


def assert_follows(plain, chosen, method):
    """The chosen method serves wherever it can, and otherwise the default does."""
    expected = answer(plain, method=method)
    if expected is None:
        expected = answer(plain)
    assert repr(answer(chosen)) == repr(expected), method


def drawn(result, **options):
    ax = result.plot(Figure().subplots(), **options)
    return [ax.get_ylabel(), *(np.asarray(line.get_data()).tolist() for line in ax.lines)]


@each_example
def test_intervals_tests_and_reports_follow(name):
    result = fitted(name)
    for method in methods(result):
        chosen, interval = result.using(method), result.conf_int_rho(method=method)
        assert chosen.rho == result.rho
        assert chosen.conf_int_rho() == interval
        assert chosen.report() == result.report(method=method)
        assert chosen.using(None).conf_int_rho() == result.conf_int_rho()
        assert pickle.loads(pickle.dumps(chosen)).conf_int_rho() == interval
        assert_follows(result.test_rho, chosen.test_rho, method)
        if hasattr(result, "observed"):
            # A method for the latent scale must not make the observed one assume normality.
            assert chosen.reliability() == result.reliability()
            continue
        for call in ("reliability", "measurement_error", "detectable_change"):
            assert_follows(getattr(result, call), getattr(chosen, call), method)


@each_example
def test_tables_and_summaries_follow(name):
    result = fitted(name)
    for method in methods(result):
        chosen, interval = result.using(method), result.conf_int_rho(method=method)
        row = chosen.to_frame().iloc[0]
        assert [row.low, row.high] == [*interval] == chosen.conf_int().loc["rho"].tolist()
        if "brc" not in row:  # a posterior's row has that criterion and no p-value
            assert row.pvalue == chosen.test_rho().pvalue
        cells = [cell.data for cell in chosen.summary().tables[1][1]]
        assert [float(cell) for cell in cells[3:5]] == pytest.approx(
            [*interval], abs=5e-5, rel=1e-3
        )


@each_example
def test_plots_follow(name):
    result = fitted(name)
    # One method is enough for each design, and the last in the table is seldom its default.
    method = [each for each in methods(result) if each != "wald"][-1]
    expected = answer(drawn, result=result, method=method)
    np.testing.assert_equal(answer(drawn, result=result.using(method)), expected)


@each_example
def test_comparisons_follow(name):
    first, second = fitted(name), fitted(name, 1)
    for method in methods(first):
        one, other = first.using(method), second.using(method)
        for call in (type(first).test_equal, type(first).conf_int_diff):
            assert_follows(
                lambda call=call, **options: call(first, second, paired=False, **options),
                lambda call=call, pair=(one, other): call(*pair, paired=False),
                method,
            )


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name.startswith("ICC")])
def test_forms_follow(name):
    result = fitted(name)
    for method in methods(result):
        own = result.using(method).forms().loc[result.form]
        assert [own.low, own.high] == pytest.approx([*result.conf_int_rho(method=method)]), method


@pytest.mark.parametrize("method", ["conditional", "generalized"])
def test_decision_studies_follow(method):
    result, counts = fitted("facets"), {"rater": [1, 3], "day": [2]}
    table = result.using(method).decision_table(counts)
    pd.testing.assert_frame_equal(table, result.decision_table(counts, method=method))
    assert not table.equals(result.decision_table(counts))
    assert result.using(method).correlation(["group"]) == result.correlation(
        ["group"], method=method
    )


def test_the_parts_of_a_fit_follow():
    data = iccstats.simulate({"a": [3] * 12, "b": [3] * 12}, [0.5, 0.4], rng=0)
    grouped = iccstats.GroupedEquicorrelationMLE(**LONG, by="population").fit(data)
    chosen = grouped.using("robust")
    assert chosen["a"].conf_int_rho() == grouped["a"].conf_int_rho(method="robust")
    for call in ("test_equal", "conf_int_diff", "common_rho", "report"):
        assert getattr(chosen, call)() == getattr(grouped, call)(method="robust")
    assert chosen.pairwise().equals(grouped.pairwise(method="robust"))

    nested = clone(EXAMPLES["outer"].estimator).fit(rows("nested", 0))
    assert nested.using("profile")["school"].conf_int_rho().method == "profile"
    assert nested.using("profile").report() == nested.report(method="profile")


def test_results_that_chose_differently_are_compared_by_the_default():
    first, second = fitted("anova"), fitted("anova", 1)
    test = first.using("robust").test_equal(second, paired=False)
    assert test.pvalue == first.test_equal(second, paired=False).pvalue
    assert any("chose different methods" in note for note in test.notes)


@pytest.mark.parametrize(
    ("name", "method", "message"),
    [
        ("anova", "robsut", "'robust'"),
        ("anova", 3, "'robust'"),
        ("anova", "hpd", 'Use method="exact"'),
        ("facets", "exact", 'Use method="mls"'),
    ],
)
def test_a_method_that_cannot_serve_is_refused_at_once(name, method, message):
    with pytest.raises(ValueError, match=message):
        fitted(name).using(method)


def test_the_column_of_the_reference_criterion_holds_no_other_statistic():
    result = fitted("posterior")
    assert result.using("exact").to_frame().brc.item() == result.test_rho(method="brc").statistic


def test_the_figure_of_other_software_does_not_follow():
    result = fitted("ICC1k")
    theirs = f"gives {1 - 1 / result.test_rho().statistic:.4f}"
    assert theirs in " ".join(result.using("profile").summary().as_text().split())
