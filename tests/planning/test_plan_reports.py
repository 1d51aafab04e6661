"""The reports of plans, tested whole, and the method that a pilot has chosen."""

import pickle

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
    "the ICC was 0.62 (95% CI 0.37 to 0.81), by the robust interval (Arvesen and Schmitz 1970, as "
    f"adapted in {US}). The data had heavy tails, so we widened the interval by a jackknife over "
    "litters."
)


def test_an_exact_plan_in_both_styles():
    plan = for_power(0.6, null=0.4, sizes=3, alternative="greater")
    assert plan.report(3, style="apa") == (
        "The planned study has 51 groups with 3 observations each (153 observations in all). If "
        "the intraclass correlation (ICC) within groups is .6, the power to reject a value of .4 "
        f"is {f'{plan.achieved:.3f}'[1:]}. The analysis will use a one-sided test at the 5% level: "
        f"the exact F test (Bhargava, 1946; Wald, 1940). The power was calculated by {US} from the "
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
        f"is {plan.achieved:.2f}. The analysis will use the conventional interval (Fleiss and "
        "Shrout 1978; McGraw and Wong 1996), which applies to these 3 raters and not to others, "
        f"{WIDENED}. The variance between raters is taken to be 0.2 times "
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
        f"{plan.achieved:.2f}. The analysis will use a two-sided test at the 5% level: the "
        f"generalised pivot test (Weerahandi 1993, as adapted in {US}), {WIDENED}. "
        "The notation ICC(C,k) is "
        "that of McGraw and Wong (1996). The variance of the "
        "subject-by-rater interaction is taken to be 0.5 times the error variance. The power was "
        f"estimated by {US} from 20 simulated studies of normal data."
    )


def test_a_comparison_of_paired_samples_that_are_not_normal():
    plan = for_width(
        [0.3, 0.7], sizes=4, width=0.5, paired=(0.5, 0.2), distribution="t5", n_samples=50
    )
    assert plan.report() == (
        f"Each of 2 paired samples, which are of the same groups, has {plan.n_groups} groups with "
        f"4 observations each ({4 * plan} observations in all). If the intraclass correlation "
        "(ICC) within groups is 0.3 in the first sample and 0.7 in the second sample, and the "
        "variances are equal, the expected width of the 95% confidence interval for the difference "
        f"is {plan.achieved:.2f}. The analysis will use the paired robust interval (a method of "
        f"{US}), which does not assume normality. The correlation between the samples is taken to "
        "be 0.5 for the effects of the groups, and 0.2 for the deviations from them. The width was "
        f"estimated by {US} from 50 simulated studies, with the effects of the groups and the "
        "deviations from them drawn from a t distribution with 5 degrees of freedom."
    )


def test_a_comparison_of_independent_samples():
    plan = for_power([0.3, 0.7], sizes=4, ratio=2, variance=[1, 2], n_samples=50)
    assert plan.report() == (
        f"The planned study has {plan.n_groups} and {2 * plan} groups in 2 independent samples "
        f"({3 * plan} groups and {12 * plan} observations in all): in the first sample, "
        f"{plan.n_groups} groups with 4 observations each ({4 * plan} observations in all); in the "
        f"second sample, {2 * plan} groups with 4 observations each ({8 * plan} observations in "
        "all). If the intraclass correlation (ICC) within groups is 0.3 in the first sample and "
        "0.7 in the second sample, and the variances are 1 and 2, the power to reject the "
        f"hypothesis of equal ICCs is {plan.achieved:.2f}. The analysis will use a two-sided test "
        f"at the 5% level: the pivot test (a method of {US}), {WIDENED}. "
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
        "will use a two-sided test at the 5% level: the generalised pivot test (Weerahandi 1993, "
        f"as adapted in {US}). The power was estimated by {US} from 50 simulated studies of normal "
        "data."
    )


def test_a_binary_plan():
    plan = for_power(0.3, sizes=5, prevalence=0.2, n_samples=20)
    assert plan.report() == (
        f"The planned study has {plan.n_groups} groups with 5 observations each ({5 * plan} "
        "observations in all). If the intraclass correlation (ICC) within groups, on the latent "
        f"logit scale, is 0.3, the power to reject a value of 0 is {plan.achieved:.2f}. The "
        "analysis will use a two-sided test at the 5% level: the profile likelihood test (as "
        f"computed by {US}). The event is taken to occur in 20% of observations. The power was "
        f"estimated by {US} from 20 simulated studies."
    )


def test_a_pilot_gives_its_words_and_its_doubt():
    plan = pickle.loads(pickle.dumps(for_power(0.3, sizes=LITTERS)))
    assert plan.report() == (
        f"The planned study has 7 litters with {min(plan.sizes)} to {max(plan.sizes)} observations "
        f"each ({sum(plan.sizes)} observations in all). If the intraclass correlation (ICC) of "
        "weight within litters is 0.3, the power to reject a value of 0 is 0.84. The analysis will "
        "use a two-sided test at the 5% level: the exact F test (Wald 1940; Bhargava 1946). The "
        f"design repeats that of a pilot study of 27 litters. The power was calculated by {US} "
        f"from the exact formula for normal data. In the pilot, {OF_LITTERS} With such data, the "
        "study may have less power than is stated here."
    )


def test_the_sizes_of_a_plan_keep_the_covariates_in_the_next_report():
    icc = iccstats.BhargavaICC(value="weight", groups="Litter", covariates=["sex"])
    plan = for_power(0.3, sizes=for_power(0.3, sizes=icc.fit(load("rat_pups"))).sizes)
    assert "of weight within litters, adjusted for sex, is 0.3," in plan.report()
    assert "the exact F test (Wald 1947)." in plan.report()


def test_a_trial_with_a_cv_dropout_and_covariates():
    trial = ClusterTrial(0.05, 20, cv=0.4, dropout=0.1, explained=(0.5, 0.2))
    plan = trial.n_groups(proportions=(0.3, 0.4))
    assert plan.report() == (
        f"With {plan.n_groups} clusters per arm, and 20 individuals recruited per cluster on "
        f"average ({2 * plan} clusters and {40 * plan:,} individuals in total), a two-sided test "
        f"at the 5% level has a power of {plan.achieved:.2f} to detect a difference between "
        "proportions of 30% and 40%. We expect 10% of individuals to give no outcome, at random, "
        f"so that about {36 * plan:,} of the {40 * plan:,} who are recruited will be analysed. "
        "This assumes an intraclass correlation (ICC) of 0.05 on the observed 0/1 scale, and "
        "cluster sizes with a coefficient of variation of 0.4. Covariates are taken to explain 50% "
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
        f"With {plan.n_groups} litters per arm, and 10 individuals per litter ({2 * plan} litters "
        f"and {20 * plan} individuals in total), a two-sided test at the 5% level has a power of "
        f"{plan.achieved:.2f} to detect a difference in means of 0.4 g (standard deviation 0.7 g). "
        "This assumes an intraclass correlation (ICC) of 0.615. The power is that of a t test on "
        f"the means of the litters, and was calculated by {US} from the noncentral t distribution. "
        f"In an earlier study of 27 litters, {OF_LITTERS} With an ICC of 0.806, from the upper "
        f"limit, the trial would need {robust} litters per arm."
    )
    assert ClusterTrial(LITTERS.using("exact"), 10).n_groups(**aim).at_upper == exact < robust


def test_a_report_gives_the_finding_of_a_warning_and_not_its_remedy():
    with pytest.warns(AssumptionWarning, match="Give a list"):
        plan = ClusterTrial(0.05, 50, cv=1).n_groups(effect=0.2)
    assert plan.report().endswith(
        "(2007). Caution: With a coefficient of variation of 1, the stated power can be wrong by "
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
    assert str(plan) == "With 9 groups, the power is 0.81 to tell them apart."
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
