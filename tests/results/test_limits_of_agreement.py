import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx

from iccstats import RaterICC, datasets
from iccstats._numerics.agreement import Differences, spread_grows
from iccstats._storage import restore
from iccstats._studies.raters import panel as rater_panel
from tests.helpers import REFERENCE, ROOT

EXPECTED = json.loads((REFERENCE / "agreement.json").read_text())
READINGS = datasets.load_blood_pressure()
FIRST = READINGS[READINGS.reading == 1]
WIDE = FIRST.pivot(index="person", columns="method", values="pressure")
GAPS = READINGS.sample(frac=0.6, random_state=0)
EXACT = {"method": "noncentral-t"}


def fit(rows, **options):
    options["replicates"] = bool(rows.duplicated(["person", "method"]).any())
    return RaterICC(value="pressure", groups="person", rater="method", **options).fit(rows)


def figures(result, *names, **options):
    return result.limits_of_agreement(*names, **options).to_frame().to_numpy()


def expected(suffix=""):
    return np.array(list(EXPECTED[f"blood_pressure_J_minus_S{suffix}"].values()))


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3", "ICC1k", "ICC2k", "ICC3k"])
def test_reference_values(form):
    assert figures(fit(READINGS, form=form), "J", "S", method="mover") == approx(expected())
    assert figures(fit(FIRST, form=form), "J", "S", **EXACT) == approx(expected("_first_reading"))
    wide = RaterICC(layout="wide", form=form).fit(WIDE[["J", "S"]])
    assert figures(wide, **EXACT) == approx(expected("_first_reading"))
    assert figures(wide, "S") == approx(figures(wide, second="J"))


def test_gaps_follow_the_definition():
    cells = GAPS.groupby(["person", "method"]).pressure.agg(["mean", "size", "var"]).unstack()
    cells = cells[cells["mean"][["J", "S"]].notna().all(axis=1)]
    gaps, sizes = cells["mean"].J - cells["mean"].S, cells["size"][["J", "S"]]
    within = (cells["var"][["J", "S"]] * (sizes - 1)).sum() / (sizes - 1).sum()
    sd = np.sqrt(gaps.var() + ((1 - (1 / sizes).mean()) * within).sum())
    limits = fit(GAPS).limits_of_agreement("J", "S", level=0.9)
    assert limits.upper.estimate == approx(gaps.mean() + 1.6448536 * sd)
    assert f"{len(gaps)} persons measured with both methods (of 85" in limits.report()


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.floats(0.01, 100), st.floats(-1e4, 1e4))
def test_units_and_order(scale, shift):
    moved = fit(GAPS.assign(pressure=GAPS.pressure * scale + shift)[::-1])
    mirrored = -figures(moved, "S", "J")[[0, 2, 1]][:, [0, 2, 1]]
    assert mirrored == approx(scale * figures(fit(GAPS), "J", "S"))


@pytest.mark.parametrize("rows", [READINGS, GAPS, FIRST.sample(frac=0.8, random_state=0)])
def test_a_large_table_keeps_sums_that_give_the_same_limits(rows, monkeypatch):
    whole = figures(fit(rows), "S", "R")
    monkeypatch.setattr(rater_panel, "_FEW_CELLS", 50)
    reduced = pickle.loads(pickle.dumps(fit(rows)))
    assert len(reduced._panel.cells.means) < 60
    assert figures(reduced, "S", "R") == approx(whole)
    monkeypatch.setattr(rater_panel, "_MOST_RATERS_SUMMED", 2)
    monkeypatch.setattr(rater_panel, "_MOST_CELLS", 50)
    with pytest.raises(ValueError, match="two raters alone"):
        figures(fit(rows), "S", "R")
    assert figures(fit(rows[rows.method != "J"]), "S", "R") == approx(whole)


@pytest.mark.parametrize("few_cells", [10_000, 50])
def test_the_report_counts_the_subjects_with_replicates_by_either_rater(few_cells, monkeypatch):
    monkeypatch.setattr(rater_panel, "_FEW_CELLS", few_cells)
    rows = READINGS.sample(frac=0.4, random_state=0)
    sizes = rows.groupby(["person", "method"]).size().unstack()[["J", "S"]].dropna()
    n_repeated = (sizes.max(axis=1) > 1).sum()
    limits = fit(rows).limits_of_agreement("J", "S")
    remark = f"Only {n_repeated} of the {len(sizes)} persons had repeated trials."
    assert remark in limits.report()
    assert remark in limits.upper.report()
    assert "Only" not in fit(READINGS).limits_of_agreement("J", "S").report()


def test_the_interval_does_not_jump_where_the_exact_one_ends():
    found = Differences(100_000, 0, 1)
    exact, mover = (found.conventional(0.95, 0.05, is_exact).upper for is_exact in (True, False))
    assert found.has_exact_interval
    assert not found._replace(n=100_001).has_exact_interval
    assert exact == approx(mover, abs=2e-5)  # a five-hundredth of the margin


@pytest.mark.parametrize(
    "labels", [(2, 1, 0), (0.5, 1.5, 2.5), tuple(pd.date_range("2020-01-01", periods=3))]
)
def test_labels_need_not_be_text(labels):
    result = fit(FIRST.assign(method=FIRST.method.map(dict(zip("JRS", labels, strict=True)))))
    assert figures(result, labels[0], labels[2], **EXACT) == approx(expected("_first_reading"))


def test_refusals():
    result = fit(FIRST)
    for names, message in [((), "Name two"), (("J", "s"), "mean 'S'"), (("J", "J"), "same rater")]:
        with pytest.raises(ValueError, match=message):
            result.limits_of_agreement(*names)
    with pytest.raises(ValueError, match="level must"):
        result.limits_of_agreement("J", "S", level=95)
    apart = FIRST.query("not (method == 'J' and person > 40 or method == 'S' and person < 40)")
    with pytest.raises(ValueError, match="1 subject in common"):
        fit(apart).limits_of_agreement("J", "S")
    with pytest.raises(ValueError, match="raters are unknown"):
        RaterICC(value="pressure", groups="person", form="ICC1").fit(FIRST).limits_of_agreement()


def test_results_of_earlier_releases():
    def as_released(rows):
        result = fit(rows)
        pairs = rows.pivot_table("pressure", "person", "method")[list(result._panel.names)]
        gaps = pairs.iloc[:, 0] - pairs.iloc[:, 1]
        kept = {"pairs": pairs.to_numpy(), "differences": (len(gaps), gaps.mean(), gaps.var())}
        kept |= {"names": result._panel.names, "levels": result._panel.levels}
        return replace(result, _panel=restore(3, "RaterPanel", kept))

    single = as_released(FIRST[FIRST.method != "R"])
    assert figures(single, "J", "S", **EXACT) == approx(expected("_first_reading"))
    assert figures(single, "J", "S") == approx(figures(fit(FIRST), "J", "S"))
    assert figures(single, "S", "J")[0, 0] == approx(-expected("_first_reading")[0, 0])
    pooled = as_released(READINGS[READINGS.method != "R"]).limits_of_agreement("J", "S")
    assert pooled.to_frame().estimate.to_numpy() == approx(expected()[:, 0])
    assert "equally repeatable" in pooled.report()
    assert (pooled.has_heavy_tails, pooled.upper.method) == (None, "mover")
    stored = pickle.loads((ROOT / "tests/stored/format3.pickle").read_bytes())
    judges = next(thing for thing, _ in stored if getattr(thing, "form", "") == "ICC3")
    with pytest.raises(ValueError, match="must be fitted again"):
        judges.limits_of_agreement("J1", "J2")


def test_a_stored_result_gives_its_stored_limits():
    stored = pickle.loads((ROOT / "tests/stored/format3_agreement.pickle").read_bytes())
    (result, _), (limits, _) = stored
    assert figures(result, "J", "S", method="mover") == approx(limits.to_frame().to_numpy())
    assert limits.has_heavy_tails is None
    assert figures(result, "J", "S") == approx(
        figures(fit(READINGS.query("person <= 12")), "J", "S")
    )


def test_a_growing_spread_is_noted_where_no_ratio_can_describe_it():
    rng = np.random.default_rng(0)
    logs = rng.normal(3, 0.8, (150, 1)) + rng.normal(0, 0.1, (150, 2))

    def notes(table):
        return " ".join(RaterICC(layout="wide").fit(table).limits_of_agreement().notes)

    assert notes(np.exp(logs)) == ""
    assert "grow with the mean" in notes(np.exp(logs) - 5)
    assert notes(logs) == ""
    clean = rng.normal(50, 3, (300, 40, 1)) + rng.normal(0, [0.5, 3], (300, 40, 2))
    assert np.mean([spread_grows(pairs) for pairs in clean]) < 0.04


def test_the_plot_and_the_card_show_the_figures():
    limits = fit(READINGS).limits_of_agreement("J", "S", model="difference", method="mover")
    ax = limits.plot(Figure().subplots())
    bands = [(band.get_y(), band.get_y() + band.get_height()) for band in ax.patches]
    assert np.array(bands) == approx(expected()[:, 1:])
    assert ax.get_ylim()[1] > limits.upper.high
    assert "J minus S: -56.68 to 25.44" in limits._repr_html_()
