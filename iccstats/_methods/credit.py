"""How an answer was got, as a record of facts: the method, whom it is about, and its sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from iccstats._designs import Agreement, Consistency, Design, MeansOnly, OneWay
from iccstats._designs.abilities import HasError
from iccstats._designs.kappa.design import Kappa
from iccstats._designs.linear.design import Linear
from iccstats._methods.record import Method
from iccstats._storage import Record


@dataclass(frozen=True)
class How(Record):
    """A method, as a report names and credits it.

    `name` goes before "interval" or "test". Where that name would tell a reviewer nothing, `basis`
    says what the method does, worded to follow "a test that". `sources` are keys of
    `_sources.SOURCES`, and `credit` is "adapted" if they contain only a simpler case of the method.
    `about` is None unless the answer depends on differences between raters. It then says whether it
    holds for "these" raters or for "others" like them, or is "conventional". `is_widened` says that
    the method was widened by a jackknife.
    """

    name: str
    sources: tuple[str, ...] = ()
    credit: str = "published"
    about: str | None = None
    assumes_normality: bool | None = True  # None where the question does not arise
    is_bayesian: bool = False
    is_widened: bool = False
    allows_clusters: bool = False
    basis: str = ""

    @property
    def title(self) -> str:
        """Its name where no sentence says that it was widened."""
        return f"widened {self.name}" if self.is_widened and self.name != "robust" else self.name

    def widened(self, is_widened: bool = True) -> "How":
        """The same method, widened so that it does not assume normality."""
        return replace(self, assumes_normality=False, is_widened=True) if is_widened else self


_ROBUST = How(
    "robust", ("arvesen_schmitz",), "adapted", assumes_normality=False, allows_clusters=True
)
CONDITIONAL = How("conditional", ("patnaik",), "adapted")
_GILL = ("gill",)
_HOWS = {
    "exact": How("exact F", ("wald_1940", "bhargava")),
    "pivot": How("pivot"),
    "robust": _ROBUST,
    "jackknife": How("jackknife", ("arvesen_schmitz",), assumes_normality=False),
    "profile": How("profile likelihood"),
    "adjusted-profile": How("adjusted profile likelihood", ("cox_reid",), "adapted"),
    "mcgraw-wong": How("conventional", ("mcgraw_wong",)),
    "conditional": CONDITIONAL,
    "mls": How("modified large-sample", ("ting",), "adapted"),
    "generalized": How("generalised pivot", ("weerahandi",), "adapted"),
    "beta": How(
        "jackknife beta",
        ("korn_graubard",),
        "adapted",
        assumes_normality=None,
        allows_clusters=True,
    ),
    "wald": How("Wald"),
    "anova": How("ANOVA", ("donner",)),
    "f": How("F", ("bhandary_2011",)),
    "z": How("pooled z", ("young_bhandary",)),
    "z*": How("unpooled z", ("young_bhandary",)),
    "plugin-lrt": How("plug-in likelihood ratio", ("young_bhandary",)),
    "lrt": How("likelihood ratio", _GILL),
    "score": How("score", _GILL),
    "w*": How("corrected likelihood ratio (w*)", ("skovgaard", *_GILL)),
    "w**": How("corrected likelihood ratio (w**)", ("skovgaard", *_GILL)),
    "bootstrap": How("parametric bootstrap likelihood ratio"),
    "equal-tailed": How("equal-tailed credible", ("lee_kim",), "adapted", is_bayesian=True),
    "hpd": How("highest-density credible", ("lee_kim",), "adapted", is_bayesian=True),
    "posterior": How("reference posterior", ("lee_kim",), "adapted", is_bayesian=True),
    "brc": How("Bayesian reference criterion", ("lee_kim",), is_bayesian=True),
    "ibf": How("intrinsic Bayes factor", ("lee_kim",), is_bayesian=True),
    # These are for the standard error of measurement.
    "chi-square": How("chi-square"),
    "satterthwaite": How("approximate chi-square", ("satterthwaite",)),
}
_ABOUT = {"conditional": "these", "robust": "these", "generalized": "others", "mls": "others"}
# The papers of these methods have groups of one size only, and no covariates.
_FOR_ONE_SIZE = ("jackknife", "lrt", "score", "brc", "ibf")


def how_of(method: Method, design: Design) -> How:
    """The record of an interval or a test for one ICC."""
    how = _how_of(method.widens or method.name, design.base)
    if method.widens and how.name == "exact F":  # it is then exact no more
        how = replace(_ROBUST, about=how.about)
    return how.widened(bool(method.widens))


def _how_of(method: str, design: Design) -> How:
    if method == "conditional" and not design.counts_raters:
        method = design.default_method
    if method == "generalized" and isinstance(design, Linear):
        method = "exact"
    how = _HOWS[method]
    counts = design.size_counts
    is_table = isinstance(design, Agreement | Consistency) and design.gaps is None
    if method == "exact":
        how = _exact(how, design, is_table)
    elif method == "generalized" and is_table:
        how = replace(how, sources=("weerahandi", "tian_cappelleri"), credit="published")
    elif (method == "mcgraw-wong" and not is_table) or (
        method in _FOR_ONE_SIZE and not (isinstance(design, OneWay) and counts.balanced)
    ):
        how = replace(how, credit="adapted")
    return _with_scope(how, method, [design])


def _exact(how: How, design: Design, is_table: bool) -> How:
    if design.size_counts.largest % 1:  # only the mean size was published
        how = replace(how, name="approximate F")
    if is_table:
        return replace(how, sources=("mcgraw_wong",))
    if isinstance(design, MeansOnly):
        return replace(how, sources=("bhargava",))
    return replace(how, sources=("wald_1947",)) if design.is_adjusted else how


CHI_SQUARE = _HOWS["chi-square"]


def how_of_error(method: str, design: Design) -> How:
    """The record of an interval for the standard error of measurement."""
    design = design.base
    assert isinstance(design, HasError)
    if method == "conditional" and not design.counts_raters:
        method = design.error_method
    if method in ("chi-square", "generalized") and len(design.error_terms()) == 1:
        method = "chi-square"  # the error is one mean square, which has an exact interval
    elif method == "chi-square":
        method = "satterthwaite"
    how = _HOWS[method]
    if method == "robust":
        how = replace(how, sources=(), basis="rests on a jackknife of the log variance")
    return _with_scope(how, method, [design])


def how_of_comparison(
    method: Method,
    designs: Sequence[Design],
    *,
    is_interval: bool,
    paired: bool,
    as_published: bool,
) -> How:
    """The record of a comparison of several ICCs, or of the interval for one that they share."""
    bases = [design.base for design in designs]
    how = _how_of_comparison(method.widens or method.name, bases, is_interval, paired, as_published)
    return how.widened(bool(method.widens))


def _how_of_comparison(
    method: str, designs: Sequence[Design], is_interval: bool, paired: bool, as_published: bool
) -> How:
    if method in ("f", "z", "z*", "plugin-lrt"):
        is_corrected = not as_published and (method != "f" or is_interval)
        sources = ("bhandary_2017",) if is_interval else _HOWS[method].sources
        return How(_HOWS[method].name, sources, "adapted" if is_corrected else "published")
    if method in ("lrt", "score", "w*", "w**", "bootstrap", "posterior"):
        hows = [_how_of(method, design) for design in designs]
        return next((how for how in hows if how.credit == "adapted"), hows[0])
    # Every other method compares the samples' confidence curves, in a way that is our own.
    is_pivot = method in ("pivot", "exact", "mcgraw-wong")
    how = _HOWS["pivot"] if is_pivot else _how_of(method, designs[0])
    if how.name == "exact F":
        how = _HOWS["pivot"]
    name = f"paired {how.name}" if paired else how.name
    own = [_how_of(each.default_method if method == "pivot" else method, each) for each in designs]
    how = _combining(replace(how, name=name), own, paired)
    return _with_scope(how, designs[0].default_method if method == "pivot" else method, designs)


def _combining(how: How, own: Sequence[How], paired: bool) -> How:
    """The record of a method that combines the statistics behind the samples' `own` intervals."""
    names = {each.name for each in own}
    name = {"conventional": "F", "robust": "jackknife"}.get(own[0].name, own[0].name)
    statistics = f"the {name} statistics" if len(names) == 1 else "the samples' statistics"
    return replace(
        how,
        basis=("allows for the pairing and " if paired else "") + f"combines {statistics}",
        sources=tuple(dict.fromkeys(source for each in own for source in each.sources)),
        credit="adapted" if any(each.credit == "adapted" for each in own) else "published",
    )


def _with_scope(how: How, method: str, designs: Sequence[Design]) -> How:
    if method == "beta":
        bases = [design.base for design in designs]
        has_raters = all(isinstance(each, Kappa) and each.ratings.n_raters for each in bases)
        return replace(how, about="these" if has_raters else None)
    if not any(design.base.counts_raters for design in designs) or method == "wald":
        return how
    return replace(how, about=_ABOUT.get(method, "conventional"))
