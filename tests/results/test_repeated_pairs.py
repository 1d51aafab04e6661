import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx

import iccstats
from iccstats import AssumptionWarning, RaterICC, limits_of_agreement
from tests.helpers import INTERVALS, load, triple

READINGS = load("blood_pressure")
PAIRS = READINGS.pivot(index=["person", "reading"], columns="method", values="pressure")
PAIRS = PAIRS.reset_index().rename_axis(columns=None)


def drawn(counts, seed=0):
    rng = np.random.default_rng(seed)
    patient = np.repeat(np.arange(len(counts)), counts)
    truth = rng.normal(100, 10, len(patient))
    gaps = rng.normal(1, 2, len(counts))[patient] + rng.normal(0, 1, len(patient))
    return pd.DataFrame({"patient": patient, "cuff": truth + gaps, "line": truth})


def limits(data, **options):
    return limits_of_agreement(data, "cuff", "line", **options)


def test_the_reference_values():
    found = limits_of_agreement(PAIRS, "J", "R", groups="person", method="mover")
    for name, expected in INTERVALS["repeated_pairs_J_minus_R"].items():
        assert triple(getattr(found, name)) == approx(expected, abs=1e-5)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 5), min_size=2, max_size=9))
def test_unequal_counts_follow_the_formula_in_any_order_and_unit(counts):
    data = drawn([*counts, 2])
    gaps = (data.cuff - data.line).groupby(data.patient)
    within = (gaps.var() * (gaps.size() - 1)).sum() / (gaps.size() - 1).sum()
    variance = gaps.mean().var() + (1 - (1 / gaps.size()).mean()) * within
    found = limits(data, groups="patient")
    assert [found.bias.estimate, found.sd**2] == approx([gaps.mean().mean(), variance])
    moved = data.sample(frac=1, random_state=0)
    moved[["cuff", "line"]] = 3 * moved[["cuff", "line"]] + 50
    assert limits(moved, groups="patient").to_frame().values == approx(3 * found.to_frame().values)


@pytest.mark.parametrize("groups", [None, "person"])
def test_one_pair_each_gives_the_limits_and_the_cautions_of_a_fit(groups):
    first = PAIRS.query("reading == 1")
    fitted = RaterICC(layout="wide", value=["J", "S"]).fit(first).limits_of_agreement()
    found = limits_of_agreement(first, "J", "S", groups=groups)
    assert found.to_frame().values == approx(fitted.to_frame().values)
    found_text, fitted_text = (each.described(groups="person").report() for each in (found, fitted))
    assert found_text.partition("The 95%")[2] == fitted_text.partition("The 95%")[2]
    assert "The log ratios had heavy tails" in found.report()
    assert "85 pairs of measurements on 85 " in found.report()
    assert "2007" not in found.report() + found.references()


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda data: pl.from_pandas(data).lazy(),
        pa.Table.from_pandas,
        lambda data: data.to_dict("list"),
        lambda data: data.astype(str),
        lambda data: data.set_index("patient"),
    ],
)
def test_any_frame_is_read(convert):
    data = drawn([3] * 8)
    expected = limits(data, groups="patient").report()
    assert limits(convert(data), groups="patient").report() == expected


def test_an_array_is_read_by_position():
    data = drawn([3] * 8)
    found = limits_of_agreement(data.to_numpy(), 1, 2, groups=0)
    assert found.sd == approx(limits(data, groups="patient").sd)


def test_the_report_counts_the_pairs_and_what_was_dropped():
    data = drawn([3] * 12)
    data.loc[0, "cuff"] = data.loc[4, "line"] = data.loc[8, "patient"] = np.nan
    before = data.copy()
    found = limits(data, groups="patient").described(outcome="pressure", unit="mmHg")
    assert data.equals(before)
    assert found.sd == approx(limits(data.dropna(), groups="patient").sd)
    bias, lower, upper = (
        "{:.2f} mmHg, 95% CI [{:.2f}, {:.2f}]".format(*row) for row in found.to_frame().values
    )
    assert pickle.loads(pickle.dumps(found)).report(style="apa") == (
        f"The mean difference in pressure (cuff minus line) was {bias}, from 33 pairs of "
        "measurements on 12 patients (2 or 3 pairs each; 3 pairs with missing data were left "
        "out). "
        f"The 95% limits of agreement for single measurements were {lower}, and {upper}. We "
        "used the method of Bland and Altman (2007) for repeated pairs, with the same weight for "
        "each patient, and for each limit the approximate MOVER interval (Zou, 2013), in iccstats "
        f"{iccstats.__version__}."
    )
    assert "multiple observations per individual" in found.references()
    assert re.search(r"Pairs:? +33", found.summary().as_text())
    assert len(found.plot(Figure().subplots()).lines[1].get_xdata()) == 33


@pytest.mark.parametrize("groups", [None, "patient"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.assign(line=data.line.mask(data.index == 3, 999)), "'line' holds 999"),
        (lambda data: pd.concat([data, data.sum().to_frame().T]), "looks like the total"),
        (lambda data: pd.concat([data, data]), "Every row occurs at least twice"),
        (lambda data: data.assign(line=data.line / 7.5), "another scale.*Convert both"),
    ],
)
def test_suspect_data_are_refused(groups, spoil, message):
    data = spoil(drawn([2] * 15))
    with pytest.raises(iccstats.DataError, match=message):
        limits(data, groups=groups)
    as_given = limits(data, groups=groups, check_data=False)
    assert as_given.n_groups == (data[groups].nunique() if groups else len(data))


def test_lookalike_labels_are_refused():
    with pytest.raises(iccstats.DataError, match="differ only by case"):
        limits(drawn([2] * 3).assign(patient=[*"aAbbcc"]), groups="patient")


def test_an_outlier_within_a_subject_is_a_heavy_tail_but_rounding_and_clustering_are_not():
    data = drawn([20] * 30)
    rounded = limits(data.round(), groups="patient")
    assert (rounded.notes, rounded.has_heavy_tails) == ((), False)
    data.loc[5, "cuff"] += 12
    assert limits(data, groups="patient").has_heavy_tails


@pytest.mark.parametrize("groups", [None, "patient"])
def test_a_constant_difference_has_only_its_own_note(groups):
    data = drawn([2] * 15).round().assign(cuff=lambda rows: rows.line + 2)
    [note] = limits(data, groups=groups).notes
    assert "no width" in note


@pytest.mark.parametrize(
    ("data", "arguments", "groups", "message"),
    [
        (PAIRS, ("J", "J"), None, "both name 'J'"),
        (PAIRS, ("J", "r"), None, "second='r'"),
        (pl.from_pandas(PAIRS).lazy(), ("J", "r"), None, "second='r'"),
        (PAIRS, ("J", "R"), "R", "holds measurements"),
        (PAIRS[:3], ("J", "R"), "person", "3 complete pairs of 1 subject"),
        (PAIRS.assign(R=np.nan), ("J", "R"), None, "0 complete pairs.*255 incomplete"),
        (PAIRS.assign(R="high"), ("J", "R"), None, "'R' holds 255 cells that cannot be read"),
    ],
)
def test_bad_input_is_refused(data, arguments, groups, message):
    with pytest.raises(ValueError, match=message):
        limits_of_agreement(data, *arguments, groups=groups)


def test_the_warning_and_the_refusal_of_dependent_replicates_have_a_remedy_that_runs():
    data = READINGS.query("method != 'S'")
    icc = RaterICC(value="pressure", groups="person", rater="method", replicates=True)
    with pytest.warns(AssumptionWarning) as caught:
        result = icc.fit(data)
    with pytest.raises(iccstats.DataError) as refusal:
        result.limits_of_agreement()
    [warning] = caught
    names = {"subject": "person", "rater": "method", "value": "pressure", "first": "J"}
    names |= {"second": "R", "occasion": "moment", "iccstats": iccstats}
    for message in (warning.message, refusal.value):
        call, pivot, numbering = re.findall(
            r"(?:iccstats|data)\.\w+\(.*?\)(?:\.cumcount\(\))?", str(message)
        )
        numbered = data.assign(moment=eval(numbering, names | {"data": data}))
        pairs = eval(pivot, names | {"data": numbered})
        found = eval(call, names | {"pairs": pairs})
        direct = limits_of_agreement(PAIRS, "J", "R", groups="person")
        assert triple(found.upper) == approx(triple(direct.upper))
