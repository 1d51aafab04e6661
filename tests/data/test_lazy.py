"""Real engines, all on this machine, against the fit on the same rows in memory."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pytest import approx

import iccstats
from iccstats import AnovaICC, BoundaryWarning, DataError
from iccstats._data.lazy import engine
from iccstats._data.lazy import query as lazy_query
from tests.helpers import COLUMNS, LONG, PEERS, draw, load

DATA = draw([2, 3, 5, 1] * 12, 0.5, np.random.default_rng(0)).sample(frac=1, random_state=0)
DATA = DATA.assign(arm=np.where(DATA.group < 20, "a", "b"), site=DATA.group % 3 // 2).reset_index(
    drop=True
)


def _polars():
    import polars

    yield lambda data: polars.from_pandas(data, nan_to_null=False).lazy()


def _duckdb():
    import duckdb

    with duckdb.connect() as connection:
        yield lambda data: connection.from_arrow(_arrow(data))


def _dask():
    import dask.dataframe
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster):
        yield lambda data: dask.dataframe.from_pandas(data, npartitions=3)


def _spark():
    from pyspark.sql import SparkSession

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.sql.shuffle.partitions": "2",
        }
        session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    yield lambda data: session.createDataFrame(_arrow(data))
    session.stop()


def _arrow(data):
    """A table in which a float NaN stays NaN, as it does in these engines."""
    return pa.table(
        {name: pa.array(data[name], from_pandas=data[name].dtype != float) for name in data}
    )


SPARK = [
    pytest.mark.spark,
    pytest.mark.filterwarnings("ignore:::pyspark", "ignore::ResourceWarning"),
]


@pytest.fixture(scope="module", params=[_polars, _duckdb, _dask, pytest.param(_spark, marks=SPARK)])
def lazy(request):
    yield from request.param()


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.to_frame(), other.to_frame(), rtol=1e-9)


@pytest.mark.parametrize(
    "estimator",
    [iccstats.SrivastavaICC, iccstats.EquicorrelationMLE, iccstats.ReferencePosteriorICC],
)
def test_same_result_and_no_rows_fetched(lazy, estimator, monkeypatch):
    fetched, collect = [], engine.collect
    for module in (engine, lazy_query):
        monkeypatch.setattr(
            module, "collect", lambda query: fetched.append(collect(query)) or fetched[-1]
        )
    result = estimator(**LONG).fit(lazy(DATA))
    assert [len(table) for table in fetched] == [1, 4]  # the origin, and the four sizes
    assert_same(pickle.loads(pickle.dumps(result)), estimator(**LONG).fit(DATA))
    assert "48" in result.summary().as_text()


@pytest.mark.parametrize(("n_families", "n_queries"), [(60, 3), (6000, 2)])
def test_heavy_tails_take_a_further_read_only_with_few_families(
    lazy, n_families, n_queries, monkeypatch
):
    fetched, collect = [], engine.collect
    for module in (engine, lazy_query):
        monkeypatch.setattr(
            module, "collect", lambda query: fetched.append(collect(query)) or fetched[-1]
        )
    rng, group = np.random.default_rng(0), np.arange(3 * n_families) // 3
    value = rng.exponential(size=n_families)[group] + rng.exponential(size=len(group))
    data = pd.DataFrame({"group": group, "value": value})
    found, expected = (AnovaICC(**LONG).fit(each).conf_int_rho() for each in (lazy(data), data))
    assert (found.method, len(fetched)) == ("robust", n_queries)
    assert [*found] == approx([*expected], abs=1e-3)


@pytest.mark.parametrize("name", ["nist_atmwtag", "nist_smls04", "nist_smls07"])
def test_nist(lazy, name):
    f = AnovaICC(**COLUMNS[name]).fit(lazy(load(name))).test_rho().statistic
    assert f == approx(PEERS[name]["anova"]["after_rounding_input_to_float64"]["F"], rel=1e-10)


@pytest.mark.parametrize("far", [0, 1e12])
def test_populations_and_missing_entries(lazy, far):
    """With populations far apart, no one origin suits both, and the careful query is needed."""
    data = DATA.assign(
        value=DATA.value + far * (DATA.arm == "b"), group="f" + DATA.group.astype(str)
    )
    data.loc[[0, 1], "value"], data.loc[2, "group"], data.loc[3, "group"] = np.nan, None, " \xa0"
    data.loc[4, "arm"], data.loc[5, "arm"] = None, ""
    data.loc[data.group == "f2", "value"] = np.nan
    mle = iccstats.GroupedEquicorrelationMLE(**LONG, by=["arm", "site"])
    found, expected = mle.fit(lazy(data)), mle.fit(data)
    assert_same(found, expected)
    assert found.n_dropped == expected.n_dropped > 6
    with pytest.raises(ValueError, match='missing="raise"'):
        AnovaICC(**LONG, missing="raise").fit(lazy(data))


def test_warnings(lazy):
    with pytest.warns(BoundaryWarning, match="no variation within"):
        assert AnovaICC(**LONG).fit(lazy(DATA.assign(value=DATA.group * 0.1))).rho == 1
    assert "two values" in AnovaICC(**LONG).fit(lazy(DATA.assign(value=DATA.value > 0))).notes[-1]
    labels = ("f" + DATA.group.astype(str)).replace("f1", "F0 ")
    with pytest.raises(DataError, match="'F0', 'f0'"):
        AnovaICC(**LONG).fit(lazy(DATA.assign(group=labels)))


def test_figures_of_each_family_on_request(lazy):
    bayes, frame = iccstats.ReferencePosteriorICC(**LONG), lazy(DATA)
    result = bayes.fit(frame)
    for call in (
        lambda: result.conf_int_rho(method="jackknife"),
        lambda: result.test_rho(method="ibf"),
        lambda: result.plot(kind="families"),
    ):
        with pytest.raises(ValueError, match="family_summaries"):
            call()
    fetched = bayes.fit_summaries(iccstats.family_summaries(frame, "value", "group"))
    assert tuple(fetched.conf_int_rho(method="jackknife")) == approx(
        tuple(bayes.fit(DATA).conf_int_rho(method="jackknife"))
    )


def test_refusals(lazy):
    for estimator, data, error, message in [
        (
            AnovaICC(**LONG),
            DATA.assign(value=DATA.value.mask(DATA.index == 7, np.inf)),
            ValueError,
            "infinite",
        ),
        (AnovaICC(**LONG), DATA.assign(value=0.1), ValueError, "constant"),
        (AnovaICC(**LONG), DATA.assign(value=np.nan), ValueError, "no rows"),
        (AnovaICC(value="arm", groups="group"), DATA, TypeError, "Cast it"),
        (AnovaICC(value="vale", groups="group"), DATA, ValueError, "Did you mean 'value'"),
        (AnovaICC(value="value", groups=DATA.group), DATA, ValueError, "names of its columns"),
        (iccstats.BhargavaICC(**LONG, covariates=["arm"]), DATA, TypeError, "Collect"),
    ]:
        with pytest.raises(error, match=message):
            estimator.fit(lazy(data))


def test_populations_keep_their_declared_order():
    import polars as pl

    data = pl.from_pandas(DATA).cast({"arm": pl.Enum(["b", "unused", "a"])})
    mle = iccstats.GroupedEquicorrelationMLE(**LONG, by="arm")
    assert mle.fit(data.lazy()).labels == mle.fit(data).labels == ("b", "a")


def test_no_population_is_an_error(lazy):
    with pytest.raises(ValueError, match="no rows to use"):
        iccstats.GroupedEquicorrelationMLE(**LONG, by="arm").fit(lazy(DATA.assign(arm=" ")))


def test_one_name_in_two_unicode_forms(lazy):
    decomposed = "Zoe\u0308 " + DATA.group.astype(str)
    assert AnovaICC(**LONG).fit(lazy(DATA.assign(group=decomposed))).n_groups == 48
    mixed = decomposed.mask(DATA.index % 2 == 0, decomposed.str.normalize("NFC"))
    with pytest.raises(DataError, match="differ only by"):
        AnovaICC(**LONG).fit(lazy(DATA.assign(group=mixed)))


def test_a_total_among_counts(lazy):
    herds = load("cbpp")[["herd", "incidence", "size"]].astype({"herd": str})
    herds.loc[len(herds)] = ["All", herds.incidence.sum(), herds["size"].sum()]
    with pytest.raises(DataError, match="'All' of 'herd'"):
        iccstats.BinaryICC(value="incidence", trials="size", groups="herd").fit(lazy(herds))


def test_counts_whose_trials_are_missing(lazy):
    herds = load("cbpp")[["herd", "incidence", "size"]].astype(float)
    herds.loc[3, "size"] = np.nan
    herds.loc[7, "incidence"] = np.nan
    icc = iccstats.BinaryICC(value="incidence", trials="size", groups="herd")
    found, expected = icc.fit(lazy(herds)), icc.fit(herds)
    assert found.rho == approx(expected.rho)
    assert (found.nobs, found.n_dropped) == (expected.nobs, expected.n_dropped)
