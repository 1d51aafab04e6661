"""A wrong call names the public class, and `by=` gets a remedy that suits the estimator."""

import inspect
import re

import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone

import iccstats
from iccstats._designs.crossed.cells import Cells
from iccstats._planning.rater_study import _with_cells
from tests.methods.examples import EXAMPLES, rows

CLASSES = [each for name in iccstats.__all__ if inspect.isclass(each := getattr(iccstats, name))]
ONE_POPULATION = [
    each
    for each in CLASSES
    if issubclass(each, BaseEstimator) and "by" not in inspect.signature(each).parameters
]


@pytest.mark.parametrize("kind", CLASSES)
def test_no_wrong_call_names_a_private_class(kind):
    blank, named = kind.__new__(kind), set()
    for name, member in inspect.getmembers(kind, inspect.isroutine):
        is_ours = (getattr(member, "__module__", None) or "").startswith("iccstats")
        if is_ours and (name == "__init__" or not name.startswith("_")):
            with pytest.raises(TypeError) as caught:
                getattr(blank, name)(*[None] * 40)
            named.add(re.match(r"\w+", str(caught.value))[0])
    assert named <= set(iccstats.__all__)


@pytest.mark.parametrize("kind", ONE_POPULATION)
def test_by_is_sent_on(kind):
    calls = [lambda: kind(by="sex"), lambda: kind.fit(kind.__new__(kind), None, by="sex")]
    if hasattr(kind, "from_formula"):
        calls.append(lambda: kind.from_formula("y ~ x", by="sex"))
    for call in calls:
        with pytest.raises(TypeError, match=f"^{kind.__name__}.*one population") as caught:
            call()
        assert "GroupedEquicorrelationMLE" in str(caught.value)
        assert "icc_table" in str(caught.value)


@pytest.mark.parametrize("name", ["anova", "latent", "outer", "means", "ICC3"])
def test_the_comparison_that_is_advised_works(name):
    example = EXAMPLES[name]
    with pytest.raises(TypeError) as caught:
        example.estimator.fit(pd.DataFrame(), by="sex")
    first, second = (clone(example.estimator).fit(rows(example.rows, seed)) for seed in (0, 1))
    call = re.search(r"first\S+\)", str(caught.value))[0]
    assert 0 < eval(call, {"first": first, "second": second, "level": "school"}).pvalue <= 1


def test_the_grouped_estimator_is_not_sent_to_itself():
    with pytest.raises(TypeError, match="Give by= to the constructor"):
        iccstats.GroupedEquicorrelationMLE().fit_summaries(None, by="sex")


def test_a_study_with_the_gaps_of_a_pilot_shows_its_public_class():
    data = rows("gaps", 0)
    study = _with_cells(Cells(data.group.to_numpy(), data.rater.to_numpy()))
    assert re.fullmatch(r"<RaterStudy\(n_groups=10, .*\) with the gaps of a pilot>", repr(study))
