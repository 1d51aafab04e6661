"""The finding of a warning is fit for a paper, and its advice is kept apart."""

import re

import numpy as np
import pytest

from iccstats import AnovaICC, EquicorrelationMLE, FacetICC, RaterICC
from iccstats._notes import Warned, listing
from tests.data.routes import CLEAN, ROUTES
from tests.data.test_checks_by_route import CHECKS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CODE = r"\w=|[a-z]ICC|\bpd\.|\bnp\.|\bllf\b"
OTHER_NAMES = r"\b[Ff]amil(y|ies)\b|\brho\b|ρ|ICC[123]"
ADVICE = r"(^|[.;] )(If|Use|Remove|Check|Rely|Convert|Drop|Number) "


def warnings_of(result):
    return [note for note in result.notes if isinstance(note, Warned)]


@pytest.mark.parametrize(
    ("check", "route"),
    [
        ("row twice", "replicates"),
        ("row twice", "one facet"),
    ],
)
def test_a_finding_holds_no_code_and_no_advice(check, route):
    route = ROUTES[route]
    warned = warnings_of(route.fit(CHECKS[check].spoil(route.data)))
    assert any(note != note.finding for note in warned)
    for note in warned:
        assert not re.search(f"{CODE}|{OTHER_NAMES}|{ADVICE}", note.finding)


def test_an_estimate_that_is_held_at_zero():
    rows = [[1, 5, 3], [2, 6, 2], [4, 1, 5], [3, 6, 3]]
    (note,) = warnings_of(EquicorrelationMLE(nonnegative=True).fit(rows))
    assert note.finding == (
        "The ICC is estimated at 0, its lowest possible value in this model; the data point to a "
        "negative correlation."
    )
    assert note == (
        f"{note.finding} It is held at 0 by nonnegative=True. Leave that out to allow a negative "
        "estimate."
    )
    assert EquicorrelationMLE().fit(rows).rho < 0


def test_members_that_never_differ():
    (note,) = warnings_of(AnovaICC().fit([[1, 1], [2, 2], [4, 4]]))
    assert note.finding == (
        "There is no variation within groups, so the ICC is 1 and its interval is (1, 1)."
    )


@pytest.mark.parametrize(
    ("estimator", "noun"),
    [
        (AnovaICC(value="y", groups="g"), "groups"),
        (RaterICC(value="y", groups="g", rater="r"), "subjects"),
        (FacetICC(value="y", groups="g", facets=["r"]), "subjects"),
        (FacetICC(value="y", groups="g", facets=["r"], covariates=["x"]), "subjects"),
    ],
)
def test_an_error_uses_the_noun_of_its_study(estimator, noun):
    with pytest.raises(ValueError, match="constant") as caught:
        estimator.fit(CLEAN.assign(y=3.0))
    assert str(caught.value) == (
        "The ICC cannot be estimated, because 'y' is constant: there is no variation to divide "
        f"between and within {noun}."
    )


def test_labels_are_listed_without_numpy_types():
    labels = [(np.int64(0), (np.str_("a"), np.float64(1.5))), np.int64(2)]
    assert listing(labels) == "(0, ('a', 1.5)), 2"
