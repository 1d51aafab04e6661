"""A result's own method decides what it is as a pilot."""

from dataclasses import fields, replace

import pytest
from pytest import approx

from iccstats import ClusterTrial, NestedICC, datasets, design_effect
from iccstats._results.pilot import TrialPilot
from iccstats._studies.nested.results import LevelResults


class WillingLevel(LevelResults):
    def _as_pilot(self):
        return replace(super()._as_pilot(), for_trial=TrialPilot(self))


def test_a_level_can_serve_a_trial_by_its_own_method_alone():
    level = NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(datasets.load_oxide())["Lot"]
    with pytest.raises(ValueError, match="A trial with three levels"):
        ClusterTrial(level, size=9)

    willing = WillingLevel(**{each.name: getattr(level, each.name) for each in fields(level)})
    trial = ClusterTrial(willing, size=9)
    plan = trial.n_groups(effect=0.5)
    assert trial.pilot is willing
    assert plan.n_groups == ClusterTrial(level.rho, size=9).n_groups(effect=0.5).n_groups
    assert plan.rho_upper == approx(level.conf_int_rho().high)
    with pytest.raises(ValueError, match="design effect of three levels"):
        design_effect(willing)
