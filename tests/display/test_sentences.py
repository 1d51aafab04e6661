"""Whole reports, word for word, for every kind of result, interval and test.

The expected text is in `sentences.txt`, under the name of each case. It was read clause by clause
against the data. The figures themselves are tested against other sources elsewhere.
"""

import pickle
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import iccstats
from iccstats import BhargavaICC, FacetICC, RaterICC, from_published
from tests.helpers import COLUMNS, LONG, load
from tests.methods.examples import rows
from tests.methods.test_routes import fitted

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.AssumptionWarning")


def batches(estimator=BhargavaICC, **options):
    return estimator(value="Yield", groups="Batch", **options).fit(load("dyestuff"))


def pups(**options):
    return BhargavaICC(**COLUMNS["rat_pups"], **options).fit(load("rat_pups"))


def judges(**options):
    icc = RaterICC(value="rating", groups="target", rater="judge", **options)
    return icc.fit(load("shrout_fleiss"))


def machines():
    icc = RaterICC(**COLUMNS["machines"], rater="Machine", replicates=True)
    return icc.fit(load("machines"))


def panels():
    """Two raters see the first five subjects, and two others see the rest."""
    data = rows("complete", 0)
    return RaterICC(**LONG, rater="rater", form="ICC3").fit(
        data[(data.group < 5) == (data.rater < 2)]
    )


def visits():
    """Ten patients at two visits, one of whom missed the second."""
    data = rows("complete", 0).query("rater < 2").drop(1)
    data = data.rename(columns={"group": "PatientID", "rater": "visit"})
    result = RaterICC(value="value", groups="PatientID", rater="visit").fit(data)
    return result.described(outcome="grip strength", unit="kg")


def blank_days():
    """Twelve people on three days. The first has one day's count, and the second has two."""
    data = iccstats.simulate([3] * 12, 0.5, rng=0)
    data.loc[[0, 1, 3], "value"] = float("nan")
    return BhargavaICC(**LONG).fit(data).described(groups="participant", rater="day")


def devices(readings, model="difference"):
    data = load("blood_pressure").query("reading <= @readings")
    icc = RaterICC(**COLUMNS["blood_pressure"], rater="method", replicates=readings > 1)
    return icc.fit(data).described(unit="mmHg").limits_of_agreement("J", "S", model=model)


def facets(**options):
    icc = FacetICC(**LONG, facets=["rater", "day"], **options)
    return icc.fit(rows("facets", 0)).described(outcome="flexion", groups="knee")


def lettered(data, facets=("r", "t"), **options):
    """A study whose facets have names that are not common nouns."""
    data = data.rename(columns={"rater": "r", "day": "t"})
    return FacetICC(**LONG, facets=list(facets), **options).fit(data)


def few_trials():
    """Only workers 1 and 2 keep their second and third turns."""
    data = load("machines")
    is_first = ~data.duplicated(["Worker", "Machine"])
    return data[is_first | data.Worker.isin(data.Worker.unique()[:2])]


def heavy_pups():
    data = load("rat_pups")
    data = data.assign(size=data.weight.gt(6).map({True: "heavy", False: "light"}))
    icc = iccstats.BinaryICC(value="size", groups="Litter", covariates=["sex"], event="heavy")
    return icc.fit(data)


def sexes(estimator=BhargavaICC):
    icc = estimator(**COLUMNS["rat_pups"])
    return [icc.fit(part).described(name=sex) for sex, part in load("rat_pups").groupby("sex")]


def agreements():
    return [RaterICC(**LONG, rater="rater").fit(rows("complete", seed)) for seed in (0, 1)]


def wafers():
    return iccstats.NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(load("oxide"))


def herds():
    return iccstats.BinaryICC(**COLUMNS["cbpp"], trials="size").fit(load("cbpp"))


def children():
    icc = BhargavaICC(value="distance", groups="Subject", covariates=["age"])
    return [
        icc.fit(part).described(groups="child", name=name)
        for name, (_, part) in zip(["girls", "boys"], load("orthodont").groupby("Sex"), strict=True)
    ]


def trained(n_dropped=0):
    """The same subjects after and before training. Some may be missing afterwards."""
    icc = RaterICC(**LONG, rater="rater", form="ICC3")
    days = [part for _, part in rows("facets", 0).groupby("day")]
    return (
        icc.fit(days[1][days[1].group >= n_dropped]).described(name="after training"),
        icc.fit(days[0]).described(name="before training"),
    )


def schools(**true_iccs):
    data = iccstats.simulate({name: [4] * 30 for name in true_iccs}, [*true_iccs.values()], rng=0)
    icc = iccstats.GroupedEquicorrelationMLE(**LONG, by="population")
    return icc.fit(data).described(outcome="reading", groups="school")


def twins():
    samples = (iccstats.simulate([2] * 200, rho, rng=0) for rho in (0.7, 0.45))
    return [BhargavaICC(**LONG).fit(each).described(outcome="height") for each in samples]


def prescribing():
    rng, doctor = np.random.default_rng(0), np.arange(60).repeat(20)
    log_odds = rng.normal(-1, 0.7, 15)[doctor // 4] + rng.normal(0, 0.5, 60)[doctor]
    visits = pd.DataFrame({"practice": doctor // 4, "doctor": doctor})
    visits["prescribing"] = log_odds + rng.logistic(size=1200) > 0
    icc = iccstats.NestedICC(
        value="prescribing", groups=["practice", "doctor"], distribution="binomial"
    )
    return icc.fit(visits).described(members="patient")


CASES = {
    "bhargava": batches,
    "anova": lambda: batches(iccstats.AnovaICC),
    "srivastava": lambda: batches(iccstats.SrivastavaICC),
    "ml": lambda: batches(iccstats.EquicorrelationMLE),
    "reml, profile": lambda: batches(iccstats.EquicorrelationMLE, reml=True).using("profile"),
    "posterior": lambda: batches(iccstats.ReferencePosteriorICC),
    "posterior test": lambda: batches(iccstats.ReferencePosteriorICC).test_rho(),
    "means": lambda: fitted("two-size means"),
    "one-sided test": lambda: batches().test_rho(0.1, alternative="greater"),
    "mean of three": lambda: batches().reliability(3, alpha=0.1),
    "not normal": pups,
    "robust": lambda: pups().using("robust"),
    "covariates": lambda: pups(covariates=["sex", "Treatment"]),
    "covariates, test": lambda: pups(covariates=["sex"]).test_rho(0.5),
    "design effect": lambda: iccstats.design_effect(batches()),
    "agreement": judges,
    "agreement, conditional": lambda: judges().using("conditional"),
    "agreement, generalized": lambda: fitted("ICC2").using("generalized"),
    "agreement, test": lambda: fitted("ICC2").test_rho(0.2),
    "agreement, gaps": lambda: fitted("ICC2 with gaps"),
    "consistency": lambda: fitted("ICC3"),
    "one-way ratings": lambda: fitted("ICC1"),
    "one-way mean": lambda: fitted("ICC1k"),
    "agreement of a mean": lambda: fitted("ICC2k"),
    "consistency of a mean": lambda: fitted("ICC3k"),
    "replicates": machines,
    "replicates, mean": lambda: machines().reliability(2, replicates=3),
    "panels": panels,
    "visits": visits,
    "sem": lambda: visits().measurement_error(),
    "sem, consistency": lambda: fitted("ICC3").measurement_error(),
    "sem, one-way": lambda: batches().described(unit="g").measurement_error(),
    "mdc": lambda: visits().detectable_change(),
    "limits": lambda: devices(1),
    "limits, replicates": lambda: devices(3),
    "upper limit": lambda: devices(1, None).upper,
    "limits, ratio": lambda: devices(3, None),
    "limits, line": lambda: devices(1, "regression"),
    "upper ratio": lambda: devices(1, None).ratio.upper,
    "share within": lambda: devices(3).share_within("20%"),
    "concordance": lambda: devices(3).concordance(),
    "Passing-Bablok": lambda: devices(1).regression(),
    "Deming": lambda: devices(3, None).regression("deming"),
    "bias at a level": lambda: devices(3).regression("deming").bias_at(140),
    "facets": facets,
    "facets, day fixed": lambda: facets(fixed=["day"]),
    "facets, mean": lambda: facets().reliability({"rater": 3}, form="consistency", fixed=["day"]),
    "facets, sem": lambda: facets().measurement_error(fixed=["rater"]),
    "facets, correlation": lambda: facets().correlation(["group", "day"]),
    "nested": wafers,
    "outer level": lambda: wafers()["Lot"],
    "inner level, test": lambda: wafers()["Wafer"].test_rho(0.8),
    "binary": herds,
    "binary, observed": lambda: herds().observed,
    "counts": lambda: iccstats.CountICC(**COLUMNS["epilepsy"]).fit(load("epilepsy")),
    "published": lambda: from_published(0.82, n_groups=30, size=2),
    "published, mean size": lambda: from_published(0.7, n_groups=20, size=2.5, form="ICC2"),
    "two populations": lambda: schools(rural=0.7, urban=0.2),
    "pairs that differ": lambda: schools(north=0.85, south=0.2, west=0.3),
    "difference": lambda: children()[0].conf_int_diff(children()[1]),
    "equality": lambda: iccstats.equality_test(*children(), alternative="greater"),
    "paired difference": lambda: trained()[0].conf_int_diff(trained()[1], paired=True),
    "partly paired test": lambda: iccstats.equality_test(*trained(2), paired=True),
    "common": lambda: schools(rural=0.5, urban=0.5).common_rho(),
    "common agreement": lambda: iccstats.common_rho(*agreements()),
    "binary, test of 0": lambda: herds().test_rho(),
    "binary, test of 0.1": lambda: herds().test_rho(0.1),
    "outer level, profile test of 0": lambda: wafers()["Lot"].test_rho(method="profile"),
    "inner level, profile test of 0": lambda: wafers()["Wafer"].test_rho(method="profile"),
    "binary, adjusted": heavy_pups,
    "counts, adjusted": lambda: iccstats.CountICC(**COLUMNS["epilepsy"], covariates=["period"]).fit(
        load("epilepsy")
    ),
    "z test": lambda: iccstats.equality_test(*sexes(), method="z", paired=False),
    "z interval": lambda: sexes()[0].conf_int_diff(sexes()[1], method="z", paired=False),
    "equal variances": lambda: children()[0].test_equal(
        children()[1], hypothesis="variance", method="lrt"
    ),
    "a remark on one sample": lambda: panels().conf_int_diff(fitted("ICC3"), paired=False),
    "facets, terms left out": lambda: facets(terms=["group", "rater", "day", "group:rater"]),
    "facets, incomplete": lambda: lettered(rows("facets", 0).drop([0, 9, 18])).reliability(),
    "facets, total sd": lambda: facets(fixed=["day"]).total_sd(method="mls"),
    "facets, few replicates": lambda: (
        FacetICC(**COLUMNS["machines"], facets=["Machine"]).fit(few_trials()).reliability()
    ),
    "few trials": lambda: RaterICC(**COLUMNS["machines"], rater="Machine", replicates=True).fit(
        few_trials()
    ),
    "blank days": blank_days,
    "named": lambda: trained()[0],
    "named, test": lambda: children()[0].test_rho(),
    "named, count": lambda: children()[1].n_for_reliability(0.9),
    "named, facets": lambda: facets().described(name="the left leg"),
    "named, nested": lambda: wafers().described(name="in the first plant"),
    "heritability": lambda: iccstats.heritability(*twins()),
    "latent levels": prescribing,
    "named, limits": lambda: devices(1).described(name="At rest"),
}
IN_APA = ["not normal", "agreement", "covariates, test", "sem", "limits", "two populations"]
REPORTS = [(name, "medical") for name in CASES] + [(name, "apa") for name in IN_APA]


@cache
def expected():
    text = Path(__file__).with_name("sentences.txt").read_text("utf-8")
    text = text.replace("{version}", iccstats.__version__)
    found = re.findall(r"^# (.+) \((\w+)\)\n((?:.+\n)+)", text, re.M)
    return {(name, style): " ".join(report.split()) for name, style, report in found}


@pytest.mark.parametrize(("name", "style"), REPORTS)
def test_a_report_word_for_word(name, style):
    assert CASES[name]().report(style=style) == expected()[name, style]


@pytest.mark.parametrize("name", CASES)
def test_a_report_is_its_two_parts_and_cites_iccstats_once(name):
    thing = CASES[name]()
    results, methods = (thing.report(part=part) for part in ("results", "methods"))
    assert thing.report() == f"{results} {methods}"
    assert (results.count("iccstats"), methods.count("iccstats")) == (0, 1)
    assert not re.search(r"\bwe\b", results, re.I)
    assert not re.search(r"% CI|\bp [=<]", methods)
    assert len(re.findall(r"ICC\([123],[1k]\)", thing.report())) <= 1
    assert not re.search(r"\w=|\w_\w|\(\)", thing.report())
    assert not re.search(r"\b[Aa] [aei]", thing.report())


@pytest.mark.parametrize(
    ("most", "names"),
    [
        (
            60,
            [
                "bhargava",
                "posterior",
                "agreement",
                "consistency",
                "sem, one-way",
            ],
        ),
        (90, ["not normal", "covariates", "visits", "agreement of a mean", "replicates"]),
        (64, ["one-way ratings"]),  # four of its words count the missing ratings
        (110, ["nested"]),  # it has two ICCs and three shares
        (110, ["two populations", "difference", "equality", "paired difference", "heritability"]),
    ],
)
def test_reports_are_short(most, names):
    lengths = {name: len(CASES[name]().report().split()) for name in names}
    assert max(lengths.values()) <= most, lengths


def test_a_wrong_part_is_refused():
    with pytest.raises(ValueError, match="Choose from 'results', 'methods'"):
        batches().report(part="discussion")


@pytest.mark.parametrize("name", ["bhargava", "binary", "counts", "published", "nested", "common"])
def test_a_study_without_raters_has_no_words_about_them(name):
    assert not re.search("rater|rating|rated", CASES[name]().report())


def test_heritability_is_twice_the_difference():
    identical, fraternal = twins()
    difference = identical.conf_int_diff(fraternal, 0.1, paired=False)
    found = iccstats.heritability(identical, fraternal, 0.1)
    assert found.estimate == pytest.approx(2 * (identical.rho - fraternal.rho))
    assert [*found] == [2 * difference.low, 2 * difference.high]
    assert "Falconer, D. S. (1960)" in found.references()
    assert pickle.loads(pickle.dumps(found)).report() == found.report()
    assert "Twice the difference (the first sample minus" in (2 * difference).report()
    with pytest.raises(TypeError, match="fraternal must be the result of a fit"):
        iccstats.heritability(identical, 0.4)


def test_every_expected_report_is_tested():
    assert [*expected()] == REPORTS


def test_a_test_that_is_called_one_sided_has_that_p_value():
    for result in (herds(), wafers()["Lot"]):
        test = result.test_rho(method="profile")
        assert test.pvalue == result.test_rho(method="profile", alternative="greater").pvalue
        assert str(test).endswith("(one-sided, greater)")
        assert "one-sided" not in str(result.test_rho(0.1, method="profile"))
        assert "two-sided" not in test.summary().as_text()


def test_the_source_of_a_forms_name_is_among_the_references():
    assert "Shrout, P. E." in fitted("ICC1").references()
    assert "Shrout" not in machines().repeatability().references()


def test_a_grouped_report_gives_the_estimates_that_the_z_method_compares():
    icc = iccstats.GroupedEquicorrelationMLE(**COLUMNS["rat_pups"], by="sex")
    females, males = sexes(iccstats.SrivastavaICC)
    # With labels of their own, the sexes stand for two independent samples.
    apart = load("rat_pups").assign(Litter=lambda d: d.Litter + 100 * (d.sex == "Male"))
    assert (
        "The comparison rests on the estimates of Srivastava (1984), which were "
        f"{females.rho:.2f} for Female and {males.rho:.2f} for Male."
    ) in icc.fit(apart).report(method="z")


def test_the_note_on_a_common_agreement_is_about_the_raters_that_were_studied():
    notes = iccstats.common_rho(*agreements()).notes
    assert notes[:2] == (
        "Assumes normal data. The pivot interval for a common absolute agreement is approximate.",
        "Each of the populations 1, 2 measures absolute agreement, which this method compares for "
        "the raters at hand, so the result does not extend to other raters.",
    )
    assert "conventional" not in " ".join(notes)


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
@pytest.mark.parametrize(
    ("facets", "n_dropped", "remark"),
    [
        (["r", "t"], 0, None),
        (["r/t"], 0, None),
        (["group/r", "group/t"], 0, None),
        (["r/t"], 1, "Only 79 of the 80 combinations of subjects and levels of t were observed."),
        (["group/r", "group/t"], 1, "Only 79 of the 80 combinations of levels of r and levels"),
    ],
)
def test_only_combinations_that_nesting_allows_can_be_missing(facets, n_dropped, remark):
    report = lettered(rows("facets", 0).iloc[n_dropped:], facets).reliability().report()
    assert remark in report if remark else "combinations" not in report


def test_a_list_of_all_terms_leaves_none_out():
    terms = ["group", "rater", "day", "group:rater", "group:day", "rater:day"]
    assert facets(terms=terms).report() == facets().report()
    terms = ["group", "rater", "group:rater", "group:day", "rater:day"]
    assert "left out the term day." in facets(terms=terms).report()


def test_several_variances_of_0_are_plural():
    # The means of the raters and of the days are made equal, which puts both variances at 0.
    data = rows("facets", 0)
    data = data.assign(value=data.value - data.groupby(["rater", "day"]).value.transform("mean"))
    with pytest.warns(iccstats.BoundaryWarning, match="The variances of 't', 'r' are estimated"):
        lettered(data, terms=["group", "r", "t"])


@pytest.mark.parametrize(
    ("form", "unit", "raters"),
    [
        ("ICC1", "a single rating", ""),
        ("ICC2", "a single rating", " Systematic differences between judges count as error."),
        (
            "ICC3k",
            "the mean of 4 ratings by different judges",
            " Systematic differences between judges are left out.",
        ),
    ],
)
def test_a_summary_says_what_a_rater_form_means(form, unit, raters):
    assert (
        f"It estimates the share of the variance of {unit} that is due to differences between "
        f"targets.{raters}"
    ) in " ".join(judges(form=form).summary().as_text().split())


def test_a_curve_names_its_method_as_the_report_does():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert judges().plot(figure.subplots()).get_ylabel() == "two-sided p-value (conventional)"


def test_headings_keep_the_capitals_of_a_users_noun():
    words = {"groups": "MRI scan", "rater": "AI model"}
    papers = [from_published(rho, n_groups=30, size=2) for rho in (0.6, 0.7, 0.8)]
    assert "MRI scans with both" in devices(1).described(**words).summary().as_text()
    assert re.search(r"MRI scans:? +30", papers[0].described(**words).summary().as_text())
    pooled = iccstats.meta_analysis(papers).described(name="adults", **words)
    assert pooled.report().startswith("For adults, the average ICC was")
    figure = pytest.importorskip("matplotlib.figure").Figure()
    headings = {text.get_text() for text in pooled.plot(figure.subplots()).texts}
    assert {"MRI scans", "AI models"} <= headings
