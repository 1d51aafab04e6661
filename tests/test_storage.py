import pickle

import pytest
from pytest import approx
from sklearn.base import clone

import iccstats
from iccstats import _storage
from tests.helpers import ROOT, load
from tests.stored import figures, unwidened


def stored(version):
    files = sorted((ROOT / "tests/stored").glob(f"format{version}*.pickle"))
    assert files
    return [entry for file in files for entry in pickle.loads(file.read_bytes())]


@pytest.mark.parametrize("version", range(1, _storage.FORMAT + 1))
def test_every_format_opens_whole(version):
    for thing, expected in stored(version):
        found = figures(unwidened(thing) if version < 5 else thing, load("rat_pups"))
        if "interaction" in getattr(
            getattr(thing, "results_", thing), "variance_components", ()
        ):  # these limits for rho came from other numerics
            assert found[:2] == approx(expected[:2], abs=0.002)
            found, expected = found[2:], expected[2:]
        assert found == approx(expected, nan_ok=True), type(thing)


def test_the_current_file_holds_every_public_class():
    things = [thing for thing, _ in stored(_storage.FORMAT)]
    found = {
        type(getattr(thing, name, thing)) for thing in things for name in ("results_", "sizes", "-")
    }
    public = [getattr(iccstats, name) for name in iccstats.__all__]
    assert {
        kind for kind in public if isinstance(kind, type) and not issubclass(kind, Exception)
    } <= found


def test_an_old_selector_still_fits_without_raters():
    pups = load("rat_pups")[["Litter", "weight"]]
    selector = next(thing for thing, _ in stored(1) if isinstance(thing, iccstats.ICCSelector))
    # A table of that format had fewer columns, and its interval was never widened.
    again = clone(selector).set_params(method="exact").fit(pups).table_
    assert selector.table_.equals(again.drop(columns=["form", "method", "heavy_tails"]))


def test_old_results_are_robust_where_they_can_be_and_say_what_pairing_needs():
    old, new = (
        next(thing.results_ for thing, _ in stored(name) if isinstance(thing, iccstats.AnovaICC))
        for name in (1, "2_paired")
    )
    assert [*old.conf_int_rho(method="robust")] == approx([*new.conf_int_rho(method="robust")])
    with pytest.raises(ValueError, match="fitted again"):
        old.test_equal(new, paired=True)
    assert new.test_equal(new, paired=True).n_shared == 27


def test_an_old_table_with_gaps_can_still_be_calibrated():
    old = next(thing for thing, _ in stored(1) if getattr(thing, "form", "") == "ICC3")
    assert iccstats.calibrate(old, n_samples=2000).coverage.item() == approx(0.95, abs=0.02)


def test_a_newer_format_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="Upgrade"):
        _storage.restore(_storage.FORMAT + 1, "Interval", {})


def test_nothing_stored_depends_on_another_library_than_numpy():
    again = pickle.dumps(stored(_storage.FORMAT))
    assert not any(name in again for name in (b"pandas", b"formulaic", b"scipy", b"narwhals"))


def test_an_old_result_is_widened_only_if_it_kept_what_the_choice_needs():
    results = [getattr(thing, "results_", thing) for thing, _ in stored(4)]
    litters = next(each for each in results if getattr(each, "n_groups", 0) == 27)
    assert litters.conf_int_rho().method == "robust"
    for result in results:
        if isinstance(result, iccstats.FacetResults):
            assert (result.has_heavy_tails, result.conf_int_rho().method) == (None, "mls")


def test_an_old_table_keeps_its_check_of_normality():
    table = next(each for each, _ in stored(4) if isinstance(each, iccstats.ReliabilityTable))
    assert table.to_frame().normality_pvalue.between(0, 1).all()
    assert table.to_frame().heavy_tails.isna().all()
