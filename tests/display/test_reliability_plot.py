import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import iccstats
from tests.helpers import LONG, draw, fit, load

JUDGES = {"value": "rating", "groups": "target", "rater": "judge"}


def judges(**options):
    return iccstats.RaterICC(**JUDGES, **options).fit(load("shrout_fleiss"))


def one_facet():
    study = iccstats.FacetICC(value="rating", groups="target", facets=["judge"])
    return study.fit(load("shrout_fleiss"))


def plotted(result, **options):
    return result.plot(Figure().subplots(), kind="reliability", **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


# Each result, with what it counts and how many of those the study had.
RESULTS = {
    "one-way": (lambda: fit(iccstats.BhargavaICC, "dyestuff").described(rater="day"), "days", 5),
    "wald": (lambda: fit(iccstats.AnovaICC, "dyestuff").using("wald"), "observations", 5),
    "posterior": (lambda: fit(iccstats.ReferencePosteriorICC, "dyestuff"), "observations", 5),
    "agreement": (judges, "judges", 4),
    "mean of the judges": (lambda: judges(form="ICC3k"), "judges", 4),
    "replicates": (
        lambda: iccstats.RaterICC(
            value="score", groups="Worker", rater="Machine", replicates=True
        ).fit(load("machines")),
        "machines",
        3,
    ),
    "outer level": (
        lambda: iccstats.NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(load("oxide"))[
            "Lot"
        ],
        "wafers",
        3,
    ),
    "counts": (
        lambda: iccstats.CountICC(value="seizures", groups="subject").fit(load("epilepsy")),
        "observations",
        4,
    ),
    "kappa": (
        lambda: (
            iccstats.KappaICC(value="diagnosis", groups="patient")
            .fit(load("diagnoses"))
            .described(rater="psychiatrist")
        ),
        "psychiatrists",
        6,
    ),
    "published": (lambda: iccstats.from_published(0.6, n_groups=30, size=2), "measurements", 2),
    "one facet": (one_facet, "judges", 4),
}


@pytest.mark.parametrize("name", RESULTS)
def test_the_curve_and_its_band_are_the_reliability(name):
    make, counted, studied = RESULTS[name]
    result = make()
    ax = plotted(result, alpha=0.1)
    curve, mark, target = ax.lines
    band = ax.collections[0].get_paths()[0].vertices
    for n, estimate in curve.get_xydata()[::3]:
        expected = result.reliability(int(n), alpha=0.1)
        heights = band[band[:, 0] == n, 1]
        # A study with facets finds its limits by a search.
        assert [estimate, heights.min(), heights.max()] == approx(
            [expected.estimate, *expected], abs=1e-6
        )
    assert ax.get_xlabel() == f"number of {counted} averaged over"
    assert not np.any(ax.get_xticks() % 1)
    assert (mark.get_xdata()[0], target.get_ydata()[0]) == (studied, 0.8)
    assert curve.get_xdata()[0] == 1
    assert curve.get_xdata()[-1] >= max(2 * studied, result.n_for_reliability().estimate)


def test_the_legend_gives_the_number_needed_rounded_up():
    result = judges()
    needed = result.n_for_reliability(0.8, method="conditional")
    low, high = np.ceil([*needed]).astype(int)
    assert legend(plotted(result, method="conditional")) == [
        "this study: 4 judges",
        f"0.80 needs 10 judges (95% CI {low} to {high})",
    ]


def test_a_reliability_that_falls_without_end_is_marked_at_the_foot():
    result = fit(iccstats.BhargavaICC, "dyestuff2")
    ax = plotted(result)
    bottom = ax.get_ylim()[0]
    cut = [n for n in range(1, 11) if result.reliability(n).low < bottom]
    assert -1.1 < bottom < -1
    assert ax.lines[1].get_xdata().tolist() == cut
    assert legend(ax)[::2] == ["continues below the axis", "the estimate never reaches 0.80"]


def test_a_number_that_is_far_out_of_reach_does_not_stretch_the_axis():
    result = iccstats.from_published(0.01, n_groups=5000, size=4)
    assert result.n_for_reliability().estimate > 300
    assert plotted(result).lines[0].get_xdata()[-1] == 10


def test_unequal_sizes_are_marked_where_the_default_reliability_is():
    result = iccstats.BhargavaICC(**LONG).fit(draw([2, 6] * 30, 0.5, np.random.default_rng(0)))
    studied = plotted(result).lines[1].get_xdata()[0]
    assert result.reliability(studied).estimate == approx(result.reliability().estimate)
