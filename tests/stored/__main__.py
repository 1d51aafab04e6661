import pickle
import sys
from pathlib import Path

import polars as pl

import iccstats
from iccstats._storage import FORMAT
from tests.stored import figures

pups, columns = iccstats.datasets.load_rat_pups(), {"value": "weight", "groups": "Litter"}


def core():
    estimators = [
        iccstats.SrivastavaICC(**columns),
        iccstats.AnovaICC(**columns),
        iccstats.ReferencePosteriorICC(**columns),
        iccstats.GroupedEquicorrelationMLE(**columns, by="Treatment"),
        iccstats.BhargavaICC(**columns, covariates=["sex"]),
        iccstats.EquicorrelationMLE.from_formula("weight ~ sex", groups="Litter", reml=True),
    ]
    one, _, bayes, *_ = [estimator.fit(pups) for estimator in estimators]
    raters = iccstats.RaterICC(value="distance", groups="Subject", rater="age", form="ICC2k")
    raters.fit(iccstats.datasets.load_orthodont())
    means = iccstats.FamilyMeansICC(value="weight", size="size")
    means.fit({"weight": [4.1, 6.0, 5.2, 3.6, 5.5, 4.3, 5.9, 4.6], "size": [2] * 4 + [8] * 4})
    dye = [
        iccstats.AnovaICC(value="Yield", groups="Batch").fit(load())
        for load in (iccstats.datasets.load_dyestuff, iccstats.datasets.load_dyestuff2)
    ]
    things = [
        *estimators,
        raters,
        means,
        iccstats.ICCSelector(groups="Litter", threshold=0.5).fit(pups[["Litter", "weight"]]),
        one.conf_int_rho(),
        *(one.test_rho(method=method) for method in ("exact", "jackknife")),
        *(
            dye[0].test_equal(dye[1], method=method)
            for method in ("pivot", "z", "score", "w*", "bootstrap", "posterior")
        ),
        *(bayes.test_rho(method=method) for method in ("brc", "ibf")),
        iccstats.n_groups_for_width(0.5, sizes=iccstats.RandomSizes(10), width=0.5),
    ]
    rated = iccstats.datasets.load_shrout_fleiss()
    for form, table in (("ICC1k", rated), ("ICC2", rated), ("ICC3k", rated), ("ICC3", rated[1:])):
        things.append(
            iccstats.RaterICC(value="rating", groups="target", rater="judge", form=form).fit(table)
        )
    things.append(iccstats.BhargavaICC.from_formula("weight ~ center(Litter) + C(sex)", "Litter"))
    things[-1].fit(pups)
    gauge = iccstats.RaterICC(value="score", groups="Worker", rater="Machine", replicates=True)
    sparse = iccstats.RaterICC(
        value="rating", groups="target", rater="judge", n_ratings=2, form="ICC2k"
    )
    things += [gauge.fit(iccstats.datasets.load_machines()), sparse.fit(rated[1:])]
    things.append(iccstats.n_groups_for_width(0.8, sizes=iccstats.RaterStudy(9, 3), width=0.5))
    things += [one.test_equal(bayes, paired=True), bayes.conf_int_rho(method="robust")]
    heavy = pups.assign(weight=pups.weight > 6)
    for options in ({}, {"covariates": ["sex"], "link": "probit"}):
        things.append(iccstats.BinaryICC(**columns, **options))
        things.append(things[-1].fit(heavy).observed)
    for options in ({}, {"covariates": ["sex"]}):
        things.append(iccstats.NestedICC(value="weight", groups=["Treatment", "Litter"], **options))
        things.append(things[-1].fit(pups)["Litter"])
    things.append(iccstats.NestedSizes([[2, 3], [4, 4, 5]]))
    things.append(iccstats.GroupedEquicorrelationMLE(**columns, by="Treatment", covariates=["sex"]))
    things[-1].fit(pups)
    return things


def agreement():
    readings = iccstats.datasets.load_blood_pressure().query("person <= 12")
    icc = iccstats.RaterICC(value="pressure", groups="person", rater="method", replicates=True)
    result = icc.fit(readings)
    return [result, result.limits_of_agreement("J", "S")]


def facets():
    scores = iccstats.datasets.load_brennan()
    study = iccstats.FacetICC(value="Score", groups="Person", facets=["Task/Rater"]).fit(scores)
    icc = iccstats.FacetICC.from_formula(
        "weight ~ Treatment", groups="Litter", facets=["sex"], fixed=["sex"], form="consistency"
    )
    icc.fit(pups)
    return [study, study.reliability({"Task": 3, "Rater": 4}), icc]


def trials():
    pilot = iccstats.BhargavaICC(**columns).fit(pups)
    listed = iccstats.ClusterTrial(pilot, [8, 12, 20], ratio=2, method="robust")
    assumed = iccstats.ClusterTrial(0.05, 20, cv=0.4, explained=(0.3, 0.1), alpha=0.01)
    return [listed, assumed, listed.n_groups(effect=0.5), assumed.size_for(40, effect=0.3)]


def published():
    study = {"n_groups": 30, "size": 3}
    return [
        iccstats.from_published(0.82, **study),
        iccstats.from_published(0.7, **study, form="ICC2k", consistency=0.8, variance=4),
        iccstats.from_published(0.6, n_groups=20, size=2.5, form="ICC3", variance=9),
    ]


def counts():
    patients, things = iccstats.datasets.load_epilepsy().query("20 < subject <= 40"), []
    for options in ({}, {"covariates": ["trt"], "exposure": "period"}):
        things.append(iccstats.CountICC(value="seizures", groups="subject", **options))
        things.append(things[-1].fit(patients).observed)
    return things


def repeated_pairs():
    readings = iccstats.datasets.load_blood_pressure().query("person <= 12")
    pairs = readings.pivot(index=["person", "reading"], columns="method", values="pressure")
    return [iccstats.limits_of_agreement(pairs[1:], "J", "R", groups="person")]


def how_many():
    litters = iccstats.BhargavaICC(**columns).fit(pups)
    icc = iccstats.FacetICC(value="Score", groups="Person", facets=["Task/Rater"])
    study = icc.fit(iccstats.datasets.load_brennan())
    plan = study.cheapest_design(0.7, costs={"Task": 3}, at_most={"Rater": 4})
    return [litters.n_for_reliability(0.9), litters.reliability("anova"), plan]


def tables():
    readings = iccstats.datasets.load_blood_pressure().query("method != 'R'")
    means = iccstats.reliability_table(readings, "pressure", "person", "method", average=True)
    growth = iccstats.reliability_table(
        iccstats.datasets.load_orthodont(), "distance", "Subject", "age", by="Sex", form="ICC3k"
    )
    return [means.described(outcome="systolic pressure", unit="mmHg"), growth.described(by="sex")]


def meta():
    papers = {
        "A": iccstats.from_published(0.05, n_groups=30, size=20),
        "B": iccstats.from_published(0.64, size=2, interval=(0.43, 0.78)),
        "C": iccstats.BhargavaICC(**columns).fit(pups).using("robust"),
    }
    pooled = iccstats.meta_analysis(papers).described(outcome="weight")
    return [papers["B"], pooled, pooled.prediction, iccstats.ClusterTrial(pooled, 10)]


def kappa():
    icc = iccstats.KappaICC(value="diagnosis", groups="patient")
    icc.fit(iccstats.datasets.load_diagnoses())
    grades = iccstats.KappaICC(value="rating", groups="target", rater="judge", weights="ordinal")
    return [icc, grades.fit(iccstats.datasets.load_shrout_fleiss())]


def widened():
    clustered = {**columns, "rater": "sex", "cluster": "Treatment"}
    means = pups.groupby(
        ["Treatment", "Litter", "sex"], as_index=False, observed=True
    ).weight.mean()
    grades = means.assign(weight=means.weight.round())
    readings = iccstats.datasets.load_blood_pressure()
    pairs = readings.query("reading == 1").pivot(
        index="person", columns="method", values="pressure"
    )
    return [
        iccstats.RaterICC(**clustered).fit(means),
        iccstats.KappaICC(**clustered, weights="linear").fit(grades),
        iccstats.AnovaICC(**columns).fit(pl.from_pandas(pups[["weight", "Litter"]]).lazy()),
        iccstats.limits_of_agreement(pairs, "J", "S"),
    ]


def two_methods():
    readings = iccstats.datasets.load_blood_pressure().query("person <= 20")
    icc = iccstats.RaterICC(value="pressure", groups="person", rater="method", replicates=True)
    result = icc.fit(readings)
    ratio, line = (
        result.limits_of_agreement("J", "S", model=model) for model in ("ratio", "regression")
    )
    return [result, ratio, line, ratio.regression(), ratio.regression("deming")]


def nested_latent():
    seizures = iccstats.datasets.load_epilepsy().eval("centre = subject % 6")
    seizures = seizures.assign(many=seizures.seizures > 4)
    groups = ["centre", "subject"]
    events = iccstats.NestedICC(value="many", groups=groups, distribution="binomial").fit(seizures)
    counts = iccstats.NestedICC(value="seizures", groups=groups, distribution="negative-binomial")
    trials = [iccstats.ClusterTrial(level, 4) for level in events.values()]
    return [events, events.observed, counts.fit(seizures), *trials]


TOPICS = {
    "nested_latent": nested_latent,
    "two_methods": two_methods,
    "widened": widened,
    "meta": meta,
    "kappa": kappa,
    "repeated_pairs": repeated_pairs,
    "how_many": how_many,
    "tables": tables,
    "counts": counts,
    "published": published,
    "core": core,
    "agreement": agreement,
    "trials": trials,
    "facets": facets,
}
# Without a topic, as for a new format, the file holds the objects of every topic.
things = [thing for topic in sys.argv[1:] or TOPICS for thing in TOPICS[topic]()]
name = "_".join([f"format{FORMAT}", *sys.argv[1:]])
with (Path(__file__).parent / f"{name}.pickle").open("xb") as file:
    pickle.dump([(thing, list(map(float, figures(thing, pups)))) for thing in things], file)
