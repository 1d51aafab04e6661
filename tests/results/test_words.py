"""The words and the references of every result, and of those that earlier releases stored."""

import pickle
import re

import pytest

import iccstats
from iccstats._display.draft import SOFTWARE
from iccstats._sources import SOURCES
from tests.display.test_sentences import CASES
from tests.methods.examples import EXAMPLES
from tests.methods.test_routes import fitted
from tests.test_storage import stored

pytestmark = pytest.mark.filterwarnings(
    "ignore::iccstats.AssumptionWarning", "ignore::iccstats.BoundaryWarning"
)
each_example = pytest.mark.parametrize("name", EXAMPLES)
WORDS = {"outcome": "grip", "unit": "kg", "groups": ("ox", "oxen")}


def assert_lists_what_it_cites(thing):
    report, cited = thing.report(), {"iccstats"}
    for key, work in SOURCES.items():
        year = rf" \(?{work.year}" if work.year else ""
        # The second of two authors is not the only author of another work.
        if re.search(r"(?<!Shrout and )(?<!Fleiss and )" + re.escape(work.names()) + year, report):
            cited.add(key)
    assert sorted(thing.references().splitlines()) == sorted(SOURCES[key].text() for key in cited)
    assert set(re.findall(r"^@\w+\{(\w+),", thing.references("bibtex"), re.M)) == cited
    assert len(cited) > 1 or SOFTWARE in report


@each_example
def test_the_references_of_each_design_are_the_works_cited(name):
    result = fitted(name)
    for thing in (result, result.conf_int_rho(), result.test_rho()):
        assert_lists_what_it_cites(thing)


@pytest.mark.parametrize("name", CASES)
def test_the_references_of_each_kind_of_report_are_the_works_cited(name):
    assert_lists_what_it_cites(CASES[name]())


@each_example
def test_no_text_uses_a_name_from_the_code(name):
    result = fitted(name)
    difference = result.conf_int_diff(fitted(name, 1), paired=False)
    for thing in (result, result.conf_int_rho(), result.test_rho(), difference):
        for text in (thing.report(), thing.summary().as_text()):
            # A note may name a call or an argument, such as form="ICC3" or R's multilevel::ICC2.
            assert not re.findall(r'.*(?:[Ff]amil|\brho\b|(?<![":])\bICC[123]).*', text)


@each_example
def test_described_changes_the_words_and_no_figure(name):
    result = fitted(name)
    described = pickle.loads(pickle.dumps(result.described(**WORDS)))
    assert described.to_frame().equals(result.to_frame())
    assert described.conf_int().equals(result.conf_int())
    report = described.report()
    assert re.findall(r"\d+", report) == re.findall(r"\d+", result.report())
    for text in (report, described.conf_int_rho().report(), described.test_rho().report()):
        assert " of grip" in text
        assert f"{result.n_groups} oxen" in text
    assert "grip (kg)" in described.summary().as_text()
    assert "oxen" not in result.report()


def test_words_that_are_left_out_are_kept():
    result = fitted("ICC2")
    in_steps = result.described(outcome="grip").using("conditional").described(groups="patient")
    at_once = result.described(outcome="grip", groups="patient")
    assert in_steps.report() == at_once.report(method="conditional")


@pytest.mark.parametrize(
    ("call", "options", "error", "message"),
    [
        ("described", {"outcome": 3}, TypeError, "outcome must be text"),
        ("described", {"unit": " "}, ValueError, "unit is blank"),
        ("described", {"name": ["a"]}, TypeError, "name must be text"),
        ("described", {"groups": 3}, TypeError, "groups must be a noun in the singular"),
        ("described", {"groups": ("a", "b", "c")}, TypeError, "or a pair such as"),
        ("described", {"rater": ("visit", None)}, TypeError, "rater must be a noun"),
        ("described", {"rater": ""}, ValueError, "rater is blank"),
        ("report", {"style": "APA7"}, ValueError, "style.*'medical'.*'apa'"),
        ("report", {"digits": -1}, ValueError, "digits"),
        ("references", {"format": "ris"}, ValueError, "format.*'text'.*'bibtex'"),
    ],
)
@pytest.mark.parametrize("name", ["agreement", "facets", "two populations"])
def test_a_bad_argument_is_named(name, call, options, error, message):
    with pytest.raises(error, match=message):
        getattr(CASES[name](), call)(**options)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_intervals_tests_and_results_still_print(version):
    kinds = (iccstats.Interval, iccstats.TestResult, iccstats.ICCResults)
    things = [getattr(thing, "results_", thing) for thing, _ in stored(version)]
    things = [thing for thing in things if isinstance(thing, kinds)]
    for kind in kinds:
        assert any(isinstance(thing, kind) for thing in things)
    for thing in things:
        for text in (thing.report(), thing.report(style="apa"), str(thing), str(thing.summary())):
            assert re.search(r"\d", text)
            assert not re.search(r"\b(None|nan)\b", text)
        assert SOURCES["iccstats"].text() in thing.references()
        if isinstance(thing, iccstats.Interval):
            assert f"{thing.high:.4f}" in thing.report(4)
            assert f"{2 * thing.high:.4f}" in (2 * thing).report(4)
