"""The reports of plans, tested whole, and the method that a pilot has chosen."""

import pickle
import re

import numpy as np
import pytest
from pytest import approx

import iccstats
from iccstats import AssumptionWarning, ClusterTrial, RaterStudy, StudyPlan
from iccstats import n_groups_for_power as for_power
from iccstats import n_groups_for_width as for_width
from tests.helpers import load

US = f"iccstats {iccstats.__version__}"
LITTERS = iccstats.BhargavaICC(value="weight", groups="Litter").fit(load("rat_pups"))
JUDGES = iccstats.RaterICC(value="rating", groups="target", rater="judge").fit(
    load("shrout_fleiss")
)
WIDENED = "widened if the data have heavy tails"
OF_LITTERS = (
    "we used the robust interval (adapted from Arvesen and Schmitz 1970). The data had heavy "
    "tails, so we widened the interval by a jackknife over litters."
)


def test_an_exact_plan_in_both_styles():
    plan = for_power(0.6, null=0.4, sizes=3, alternative="greater")
    assert plan.report(3, style="apa") == (
        "The planned study has 51 groups with 3 observations each. If "
        "the intraclass correlation (ICC) within groups is .6, the power to reject a value of .4 "
        f"is {f'{plan.achieved:.3f}'[1:]}. The analysis will use the exact F test (Bhargava, 1946; "
        f"Wald, 1940), one-sided at the 5% level. The power was calculated by {US} from the "
        "exact formula for normal data."
    )
    assert len(plan.references().splitlines()) == 3
    assert "Wald, A. (1940)" in plan.references()


@pytest.mark.parametrize(("kept", "how"), [(False, "drawn anew for"), (True, "the same in")])
def test_a_plan_with_raters(kept, how):
    study = RaterStudy(30, 3, rater_variance=0.2, fixed_raters=kept)
    plan = for_width(0.8, sizes=study, width=0.3, n_samples=50)
    assert plan.report() == (
        f"The planned study has {plan.n_groups} subjects, each rated by 3 raters. If the "
        "intraclass correlation ICC(A,1) is 0.8, the expected width of the 95% confidence interval "
        f"is {plan.achieved:.2f}. The analysis will use the conventional interval (McGraw and "
        f"Wong 1996), {WIDENED}. It applies to these 3 raters only. "
        "The variance between raters is taken to be 0.2 times "
        f"the error variance. The raters are {how} every simulated study. The width was estimated "
        f"by {US} from 50 simulated studies of normal data."
    )


def test_a_plan_with_gaps_and_replicates():
    study = RaterStudy(30, 4, form="ICC3k", raters_each=3, replicates=2, interaction=0.5)
    plan = for_power(0.8, null=0.5, sizes=study, n_samples=20)
    assert plan.report() == (
        f"The planned study has {plan.n_groups} subjects, each rated by 3 of 4 raters, with 2 "
        f"trials by each ({6 * plan} ratings in all). If the intraclass correlation ICC(C,k), for "
        "the mean of 3 ratings by different raters, is 0.8, the power to reject a value of 0.5 is "
        f"{plan.achieved:.2f}. The analysis will use the generalised pivot test (adapted from "
        f"Weerahandi 1993), {WIDENED}, two-sided at the 5% level. The variance of the "
        "subject-by-rater interaction is taken to be 0.5 times the error variance. The power was "
        f"estimated by {US} from 20 simulated studies of normal data."
    )


def test_a_comparison_of_paired_samples_that_are_not_normal():
    plan = for_width(
        [0.3, 0.7], sizes=4, width=0.5, paired=(0.5, 0.2), distribution="t5", n_samples=50
    )
    assert plan.report() == (
        f"Each of 2 paired samples, which are of the same groups, has {plan.n_groups} groups with "
        "4 observations each. If the intraclass correlation "
        "(ICC) within groups is 0.3 in the first sample and 0.7 in the second sample, and the "
        "variances are equal, the expected width of the 95% confidence interval for the difference "
        f"is {plan.achieved:.2f}. The analysis will use an interval that allows for the pairing "
        "and combines the jackknife statistics (adapted from Arvesen and Schmitz 1970). It does "
        "not assume normality. The correlation between the samples is taken to "
        "be 0.5 for the effects of the groups, and 0.2 for the deviations from them. The width was "
        f"estimated by {US} from 50 simulated studies, with the effects of the groups and the "
        "deviations from them drawn from a t distribution with 5 degrees of freedom."
    )


def test_a_comparison_of_independent_samples():
    plan = for_power([0.3, 0.7], sizes=4, ratio=2, variance=[1, 2], n_samples=50)
    assert plan.report() == (
        f"The planned study has {plan.n_groups} and {2 * plan} groups in 2 independent samples "
        f"({3 * plan} groups and {12 * plan} observations in all): in the first sample, "
        f"{plan.n_groups} groups with 4 observations each; in the "
        f"second sample, {2 * plan} groups with 4 observations each. "
        "If the intraclass correlation (ICC) within groups is 0.3 in the first sample and "
        "0.7 in the second sample, and the variances are 1 and 2, the power to reject the "
        f"hypothesis of equal ICCs is {plan.achieved:.2f}. The analysis will use a test that "
        f"combines the exact F statistics (Wald 1940; Bhargava 1946), {WIDENED}, two-sided at the "
        "5% level. "
        f"The power was estimated by {US} from 50 simulated studies of normal data."
    )


def test_one_level_of_three():
    design = iccstats.NestedSizes([[3, 4]] * 4)
    plan = for_power((0.3, 0.6), sizes=design, level="inner", n_samples=50)
    assert plan.report() == (
        f"The planned study has {plan.n_groups} outer groups with {2 * plan} inner groups "
        f"({7 * plan} observations in all). If the intraclass correlation (ICC) between two "
        "observations of the same outer group but different inner groups is 0.3 and the intraclass "
        "correlation (ICC) between two observations of the same inner group is 0.6, the power to "
        f"reject a value of 0 is {plan.achieved:.2f} at the level of inner groups. The analysis "
        "will use the generalised pivot test (adapted from Weerahandi 1993), two-sided at the 5% "
        f"level. The power was estimated by {US} from 50 simulated studies of normal data."
    )


def test_a_binary_plan():
    plan = for_power(0.3, sizes=5, prevalence=0.2, n_samples=20)
    assert plan.report() == (
        f"The planned study has {plan.n_groups} groups with 5 observations each. "
        "If the intraclass correlation (ICC) within groups, on the latent "
        f"logit scale, is 0.3, the power to reject a value of 0 is {plan.achieved:.2f}. The "
        "analysis will use the profile likelihood test, two-sided at the 5% level. "
        "The event is taken to occur in 20% of observations. The power was "
        f"estimated by {US} from 20 simulated studies."
    )


def test_a_pilot_gives_its_words_and_its_doubt():
    plan = pickle.loads(pickle.dumps(for_power(0.3, sizes=LITTERS)))
    assert plan.report() == (
        f"The planned study has 7 litters with {min(plan.sizes)} to {max(plan.sizes)} observations "
        f"each ({sum(plan.sizes)} observations in all). If the intraclass correlation (ICC) of "
        "weight within litters is 0.3, the power to reject a value of 0 is 0.84. In the pilot, the "
        "ICC was 0.62 (95% CI 0.37 to 0.81). The analysis will "
        "use the exact F test (Wald 1940; Bhargava 1946), two-sided at the 5% level. The "
        f"design repeats that of a pilot study of 27 litters. The power was calculated by {US} "
        f"from the exact formula for normal data. For the pilot, {OF_LITTERS} With such data, the "
        "study may have less power than is stated here."
    )


def test_the_sizes_of_a_plan_keep_the_covariates_in_the_next_report():
    icc = iccstats.BhargavaICC(value="weight", groups="Litter", covariates=["sex"])
    plan = for_power(0.3, sizes=for_power(0.3, sizes=icc.fit(load("rat_pups"))).sizes)
    assert "of weight within litters, adjusted for sex, is 0.3," in plan.report()
    assert "the exact F test (Wald 1947), two-sided" in plan.report()


def test_a_trial_with_a_cv_dropout_and_covariates():
    trial = ClusterTrial(0.05, 20, cv=0.4, dropout=0.1, explained=(0.5, 0.2))
    plan = trial.n_groups(proportions=(0.3, 0.4))
    assert plan.report() == (
        f"With {plan.n_groups} clusters per arm and 20 individuals recruited per cluster on "
        f"average ({2 * plan} clusters and {40 * plan:,} individuals in total), a two-sided test "
        f"at the 5% level has a power of {plan.achieved:.2f} to detect a difference between "
        "proportions of 30% and 40%. "
        "This assumes an intraclass correlation (ICC) of 0.05 on the observed 0/1 scale, and "
        "cluster sizes with a coefficient of variation of 0.4. We expect 10% of individuals to "
        f"give no outcome, at random, so that about {36 * plan:,} will be analysed. The design "
        f"effect, before any covariates, is {plan.design_effect:.2f}. "
        "Covariates are taken to explain 50% "
        "of the variance between clusters and 20% of that within them. The power is that of a t "
        "test on the means of the clusters, each weighted by its precision, and was calculated by "
        f"{US} from the noncentral t distribution, with the correction for unequal sizes of van "
        "Breukelen et al. (2007)."
    )
    assert "Breukelen" in plan.references()
    assert "Breukelen" not in ClusterTrial(0.05, [10, 30]).n_groups(effect=0.3).references()


def test_a_trial_from_a_pilot_takes_the_upper_limit_of_its_default_interval():
    aim = {"effect": 0.4, "sd": 0.7}
    plan = ClusterTrial(LITTERS.described(unit="g"), 10).n_groups(**aim)
    highs = [LITTERS.conf_int_rho(method=method).high for method in ("exact", "robust")]
    exact, robust = (ClusterTrial(high, 10).n_groups(**aim).n_groups for high in highs)
    assert plan.report() == (
        f"With {plan.n_groups} litters per arm and 10 individuals per litter ({2 * plan} litters "
        f"and {20 * plan} individuals in total), a two-sided test at the 5% level has a power of "
        f"{plan.achieved:.2f} to detect a difference in means of 0.4 g (standard deviation 0.7 g). "
        "This assumes an intraclass correlation (ICC) of 0.62. The design effect is "
        f"{1 + 9 * LITTERS.rho:.2f}. In an earlier study of 27 litters, the ICC was 0.62 (95% CI "
        "0.37 to 0.81). With an ICC of 0.81, from the upper limit, the trial would need "
        f"{robust} litters per arm. The power is that of a t test on the means of the litters, and "
        f"was calculated by {US} from the noncentral t distribution. For the earlier study, "
        f"{OF_LITTERS}"
    )
    assert ClusterTrial(LITTERS.using("exact"), 10).n_groups(**aim).at_upper == exact < robust


def test_a_report_gives_the_finding_of_a_warning_and_not_its_remedy():
    with pytest.warns(AssumptionWarning, match="Give a list"):
        plan = ClusterTrial(0.05, 50, cv=1).n_groups(effect=0.2)
    assert plan.report(part="results").endswith(
        " Caution: With a coefficient of variation of 1, the stated power can be wrong by "
        "more than 0.03, because the correction for unequal sizes holds only up to about 0.8."
    )


@pytest.mark.parametrize(
    ("options", "aim", "losses"),
    [
        (
            {"size": 50, "ratio": 3},
            {"proportions": (0.02, 0.08)},
            ", the binary outcome and the unequal arms",
        ),
        ({"size": [5, 5, 100]}, {"effect": 0.5}, " and their unequal sizes (by simulation)"),
        ({"size": 2, "dropout": 0.6}, {"effect": 2.5}, " and dropout (by simulation)"),
        (
            {"size": 20, "explained": (0.5, 0)},
            {"effect": 0.7},
            " and the adjustment for a covariate",
        ),
    ],
)
def test_a_report_says_that_the_power_was_lowered(options, aim, losses):
    plan = ClusterTrial(0.02, **options).n_groups(**aim)
    assert plan.report().endswith(
        f"calculated by {US} from the noncentral t distribution. It was then lowered to allow for "
        f"the number of clusters{losses}."
    )


def test_a_stored_plan_that_has_only_words_still_prints():
    plan = StudyPlan(9, 0.8123, (3,) * 9, ("With 9 groups, the power is", " to tell them apart."))
    assert str(plan) == f"With 9 groups, the power is 0.81 to tell them apart. We used {US}."
    assert "iccstats" in plan.references()


@pytest.mark.parametrize(("pilot", "method"), [(LITTERS, "jackknife"), (JUDGES, "conditional")])
def test_the_method_that_a_pilot_chose_is_the_default(pilot, method):
    chosen, few = pilot.using(method), {"n_samples": 40}
    assert iccstats.calibrate(chosen, **few).equals(iccstats.calibrate(pilot, method=method, **few))
    assert iccstats.calibrate(chosen, method="robust", **few).index.tolist() == ["robust"]
    both = iccstats.calibrate([chosen, chosen.described(name="b")], intervals=False, **few)
    assert both.index.tolist() == [method]
    calls = [
        lambda **given: iccstats.power(0.5, null=0.3, **given, **few),
        lambda **given: for_power(0.5, null=0.2, **given, **few).achieved,
        lambda **given: for_width(0.5, width=0.4, **given, **few).achieved,
    ]
    for call in calls:
        assert call(sizes=chosen) == approx(call(sizes=pilot, method=method))
    assert f"the {method} interval" in for_width(0.5, sizes=chosen, width=0.4, **few).report()


def test_a_trial_and_its_plan_take_the_nouns_of_the_study():
    words = {"groups": "practice", "members": "patient", "outcome": "pressure", "unit": "mmHg"}
    trial, aim = ClusterTrial(0.05, size=20), {"effect": 3, "sd": 12}
    plan = pickle.loads(pickle.dumps(trial.described(**words))).n_groups(**aim)
    assert plan.report(part="results") == (
        "With 26 practices per arm and 20 patients per practice (52 practices and 1,040 patients "
        f"in total), a two-sided test at the 5% level has a power of {plan.achieved:.2f} to detect "
        "a mean difference in pressure of 3 mmHg (standard deviation 12 mmHg). This assumes an "
        "intraclass correlation (ICC) of 0.05. The design effect is 1.95."
    )
    plain = trial.n_groups(**aim)
    assert plain.described(**words).report() == plan.report()
    assert plain.described(**words).sizes == plain.sizes
    assert "26 clusters per arm" in plain.report()
    assert "20 pupils per class" in plain.described(groups="class", rater="pupil").report()


def test_a_nested_plan_takes_a_noun_for_each_level():
    design = iccstats.NestedSizes([[3, 4]] * 4)
    plan = for_power((0.3, 0.6), sizes=design, level="inner", n_samples=20)
    report = plan.described(groups=["school", "class"], members="pupil", name="maths").report()
    assert report.startswith(
        f"For maths, the planned study has {plan.n_groups} schools with {2 * plan} classes "
        f"({7 * plan} pupils in all). If the intraclass correlation (ICC) between two pupils of "
        "the same school but different classes is 0.3 and"
    )


@pytest.mark.parametrize("sizes", [[20], [40, 120], [3, 8, 50]])
def test_the_design_effect_is_that_of_a_weighted_mean(sizes):
    # The variance of the generalised least-squares mean, from the dense covariance matrices.
    precision = sum(np.linalg.inv(0.95 * np.eye(size) + 0.05).sum() for size in sizes)
    plan = ClusterTrial(0.05, sizes, explained=(0.3, 0.1)).n_groups(effect=0.3)
    assert plan.design_effect == approx(sum(sizes) / precision)


def test_a_report_shows_how_two_sizes_were_read():
    trial = ClusterTrial(0.05, size=(40, 120))
    plan = trial.n_groups(effect=0.3)
    assert "that half of the clusters have 40 individuals and half have 120." in plan.report()
    assert str(plan).endswith("For sizes spread evenly over that range, give range(40, 121).")
    assert "range(" not in plan.report()
    spread = ClusterTrial(0.05, size=range(40, 121)).n_groups(effect=0.3)
    assert "cluster sizes from 40 to 120, with a coefficient of variation of 0.29." in str(spread)
    assert "half of the clusters are 3 times as large" in trial.size_for(30, effect=0.3).report()


def test_a_small_icc_has_one_rounding_and_a_mean_size_has_no_decimals():
    pilot = iccstats.from_published(0.0442, n_groups=24, size=155.25)
    report = ClusterTrial(pilot, size=155.25, cv=0.3).n_groups(effect=0.2).report()
    assert "155 individuals per cluster on average" in report
    assert re.findall(r"0\.04\d*", report) == ["0.044", "0.044"]
