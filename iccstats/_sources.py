"""The works that the package cites. Reports, docstrings and the manual all read this one table."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from iccstats._formats import latex
from iccstats._version import __version__

# A surname and initials. An organisation has its name in place of the surname, and no initials.
_Person = tuple[str, str]


class Source(NamedTuple):
    """An article, a chapter, a book or a program. A detail that is not known is left empty."""

    authors: tuple[_Person, ...]
    year: int | None
    title: str
    journal: str = ""
    volume: str = ""
    issue: str = ""
    pages: str = ""
    article: str = ""  # the article's number, which stands in place of pages
    book: str = ""  # the book that holds a chapter
    editors: tuple[_Person, ...] = ()
    edition: str = ""
    publisher: str = ""
    version: str = ""
    doi: str = ""

    def names(self, conjunction: str = "and") -> str:
        """The authors as a sentence cites them: "Weir", "McGraw and Wong" or "Ting et al."."""
        surnames = [surname for surname, _ in self.authors]
        if len(surnames) > 2:
            return f"{surnames[0]} et al."
        return f" {conjunction} ".join(surnames)

    def text(self) -> str:
        """The full reference, on one line."""
        volume = f"{self.volume}({self.issue})" if self.issue else self.volume
        container = f"{self.journal} {volume}".strip()
        if self.book:
            container = f"In {_listed(self.editors)} (eds), {self.book}"
        place = f"article {self.article}" if self.article else self.pages
        parts = [
            f"{_listed(self.authors)} ({self.year or 'n.d.'})",
            self.title,
            ", ".join(filter(None, [container, place])),
            self.edition and f"{self.edition} edition",
            self.publisher,
            self.version and f"Version {self.version}",
            self.doi and f"doi:{self.doi}",
        ]
        return " ".join(f"{part}." for part in parts if part)

    def bibtex(self, key: str) -> str:
        """The reference as a BibTeX entry, of one of the types that every style knows."""
        if self.journal:
            kind = "article"
        elif self.book:
            kind = "incollection"
        elif self.publisher:
            kind = "book"
        else:
            kind = "misc"
        fields = {
            "author": _bibtex_names(self.authors),
            "title": _protect_capitals(_latex(self.title)),
            "journal": _latex(self.journal),
            "booktitle": _latex(self.book),
            "editor": _bibtex_names(self.editors),
            "year": self.year,
            "volume": self.volume,
            "number": self.issue,
            "pages": self.article or self.pages.replace("-", "--"),
            "edition": self.edition,
            "publisher": _latex(self.publisher),
            "note": self.version and f"Version {self.version}",
            "doi": self.doi,
        }
        lines = [f"  {name} = {{{value}}}" for name, value in fields.items() if value]
        return f"@{kind}{{{key},\n" + ",\n".join(lines) + "\n}"


def _listed(people: Sequence[_Person]) -> str:
    """Names with initials, as in "Gill, P. S., Banneheka, S. G. and Swartz, T. B."."""
    *others, last = (", ".join(filter(None, person)) for person in people)
    return f"{', '.join(others)} and {last}" if others else last


def _latex(text: str) -> str:
    """Escape what LaTeX cannot read. Neighbouring symbols, as in χ², share one formula."""
    return latex(text).replace("$$", "")


def _bibtex_names(people: Sequence[_Person]) -> str:
    """Names for BibTeX, where braces keep the name of an organisation in one piece."""
    escaped = (map(_latex, person) for person in people)
    names = (f"{name}, {initials}" if initials else f"{{{name}}}" for name, initials in escaped)
    return " and ".join(names)


def _protect_capitals(title: str) -> str:
    """Put braces round each word whose case a BibTeX style must keep.

    Those are the words with a capital, other than the one that merely starts the title, and a name
    in lower case that starts it.
    """

    def protected(found: re.Match[str]) -> str:
        word = found[0]
        usual = word.capitalize() if found.start() == 0 else word.lower()
        return word if word == usual else f"{{{word}}}"

    return re.sub(r"[A-Za-z0-9]+", protected, title)


def bibliography(keys: Iterable[str], format: str = "text") -> str:
    """The works with these keys, each once, in order of their authors and then of their years.

    The format is ``"text"``, with one reference to a line, or ``"bibtex"``.
    """
    if format not in ("text", "bibtex"):
        raise ValueError(f"format must be 'text' or 'bibtex', but it is {format!r}.")

    def position(key: str) -> tuple[list[str], int, str]:
        source = SOURCES[key]
        surnames = [name.casefold().removeprefix("the ") for name, _ in source.authors]
        return surnames, source.year or 0, key

    ordered = sorted(set(keys), key=position)
    if format == "bibtex":
        return "\n\n".join(SOURCES[key].bibtex(key) for key in ordered)
    return "\n".join(SOURCES[key].text() for key in ordered)


SOURCES: dict[str, Source] = {
    "arvesen_schmitz": Source(
        authors=(("Arvesen", "J. N."), ("Schmitz", "T. H.")),
        year=1970,
        title="Robust procedures for variance component problems using the jackknife",
        journal="Biometrics",
        volume="26",
        pages="677-686",
    ),
    "bhandary_2011": Source(
        authors=(("Bhandary", "M."), ("Fujiwara", "K.")),
        year=2011,
        title=(
            "An exact test for the equality of intraclass correlation coefficients under unequal "
            "family sizes"
        ),
        journal="Journal of Modern Applied Statistical Methods",
        volume="10",
        issue="1",
        article="20",
        doi="10.22237/jmasm/1304223540",
    ),
    "bhandary_2017": Source(
        authors=(("Bhandary", "M."), ("Fujiwara", "K.")),
        year=2017,
        title=(
            "Confidence interval estimation for a difference between two intraclass correlation "
            "coefficients under unequal family sizes"
        ),
    ),
    "bhargava": Source(
        authors=(("Bhargava", "R. P."),),
        year=1946,
        title="Test of significance for intra-class correlation when family sizes are not equal",
    ),
    "bland_altman_1986": Source(
        authors=(("Bland", "J. M."), ("Altman", "D. G.")),
        year=1986,
        title=(
            "Statistical methods for assessing agreement between two methods of clinical "
            "measurement"
        ),
        journal="The Lancet",
        volume="327",
        pages="307-310",
    ),
    "bland_altman_1999": Source(
        authors=(("Bland", "J. M."), ("Altman", "D. G.")),
        year=1999,
        title="Measuring agreement in method comparison studies",
        journal="Statistical Methods in Medical Research",
        volume="8",
        pages="135-160",
    ),
    "bland_altman_2007": Source(
        authors=(("Bland", "J. M."), ("Altman", "D. G.")),
        year=2007,
        title="Agreement between methods of measurement with multiple observations per individual",
        journal="Journal of Biopharmaceutical Statistics",
        volume="17",
        pages="571-582",
    ),
    "bliese": Source(
        authors=(("Bliese", "P. D."),),
        year=2000,
        title=(
            "Within-group agreement, non-independence, and reliability: implications for data "
            "aggregation and analysis"
        ),
        book="Multilevel Theory, Research, and Methods in Organizations",
        editors=(("Klein", "K. J."), ("Kozlowski", "S. W. J.")),
        pages="349-381",
        publisher="Jossey-Bass",
    ),
    "brennan": Source(
        authors=(("Brennan", "R. L."),),
        year=2001,
        title="Generalizability Theory",
        publisher="Springer",
    ),
    "carkeet": Source(
        authors=(("Carkeet", "A."),),
        year=2015,
        title="Exact parametric confidence intervals for Bland-Altman limits of agreement",
        journal="Optometry and Vision Science",
        volume="92",
        pages="e71-e80",
    ),
    "clsi": Source(
        authors=(("CLSI", ""),),
        year=2014,
        title=(
            "Evaluation of Precision of Quantitative Measurement Procedures; Approved Guideline "
            "(EP05-A3)"
        ),
        edition="3rd",
        publisher="Clinical and Laboratory Standards Institute",
    ),
    "cohen_1960": Source(
        authors=(("Cohen", "J."),),
        year=1960,
        title="A coefficient of agreement for nominal scales",
        journal="Educational and Psychological Measurement",
        volume="20",
        pages="37-46",
    ),
    "cohen_1968": Source(
        authors=(("Cohen", "J."),),
        year=1968,
        title=(
            "Weighted kappa: nominal scale agreement with provision for scaled disagreement or "
            "partial credit"
        ),
        journal="Psychological Bulletin",
        volume="70",
        pages="213-220",
    ),
    "conger": Source(
        authors=(("Conger", "A. J."),),
        year=1980,
        title="Integration and generalization of kappas for multiple raters",
        journal="Psychological Bulletin",
        volume="88",
        pages="322-328",
    ),
    "cox_reid": Source(
        authors=(("Cox", "D. R."), ("Reid", "N.")),
        year=1987,
        title="Parameter orthogonality and approximate conditional inference",
        journal="Journal of the Royal Statistical Society, Series B",
        volume="49",
        pages="1-39",
    ),
    "donner": Source(
        authors=(("Donner", "A."),),
        year=1986,
        title=(
            "A review of inference procedures for the intraclass correlation coefficient in the "
            "one-way random effects model"
        ),
        journal="International Statistical Review",
        volume="54",
        pages="67-82",
    ),
    "eldridge": Source(
        authors=(("Eldridge", "S. M."), ("Ashby", "D."), ("Kerry", "S.")),
        year=2006,
        title=(
            "Sample size for cluster randomized trials: effect of coefficient of variation of "
            "cluster size and analysis method"
        ),
        journal="International Journal of Epidemiology",
        volume="35",
        pages="1292-1300",
    ),
    "falconer": Source(
        authors=(("Falconer", "D. S."),),
        year=1960,
        title="Introduction to Quantitative Genetics",
        publisher="Oliver and Boyd",
    ),
    "fleiss_1971": Source(
        authors=(("Fleiss", "J. L."),),
        year=1971,
        title="Measuring nominal scale agreement among many raters",
        journal="Psychological Bulletin",
        volume="76",
        pages="378-382",
    ),
    "fleiss_shrout": Source(
        authors=(("Fleiss", "J. L."), ("Shrout", "P. E.")),
        year=1978,
        title="Approximate interval estimation for a certain intraclass correlation coefficient",
        journal="Psychometrika",
        volume="43",
        pages="259-262",
    ),
    "gill": Source(
        authors=(("Gill", "P. S."), ("Banneheka", "S. G."), ("Swartz", "T. B.")),
        year=2005,
        title="Tests concerning equicorrelation matrices with grouped normal data",
        journal="Communications in Statistics - Theory and Methods",
        doi="10.1081/STA-200054432",
    ),
    "goldstein": Source(
        authors=(("Goldstein", "H."), ("Browne", "W."), ("Rasbash", "J.")),
        year=2002,
        title="Partitioning variation in multilevel models",
        journal="Understanding Statistics",
        volume="1",
        pages="223-231",
    ),
    "gwet": Source(
        authors=(("Gwet", "K. L."),),
        year=2008,
        title=(
            "Computing inter-rater reliability and its variance in the presence of high agreement"
        ),
        journal="British Journal of Mathematical and Statistical Psychology",
        volume="61",
        pages="29-48",
    ),
    "gwet_2014": Source(
        authors=(("Gwet", "K. L."),),
        year=2014,
        title="Handbook of Inter-Rater Reliability",
        edition="4th",
        publisher="Advanced Analytics",
    ),
    "higgins_thompson": Source(
        authors=(("Higgins", "J. P. T."), ("Thompson", "S. G.")),
        year=2002,
        title="Quantifying heterogeneity in a meta-analysis",
        journal="Statistics in Medicine",
        volume="21",
        pages="1539-1558",
    ),
    "holm": Source(
        authors=(("Holm", "S."),),
        year=1979,
        title="A simple sequentially rejective multiple test procedure",
        journal="Scandinavian Journal of Statistics",
        volume="6",
        pages="65-70",
    ),
    "iccstats": Source(
        authors=(("The iccstats developers", ""),),
        year=2026,
        title="iccstats: inference on the intraclass correlation",
        version=__version__,
    ),
    "koo_li": Source(
        authors=(("Koo", "T. K."), ("Li", "M. Y.")),
        year=2016,
        title=(
            "A guideline of selecting and reporting intraclass correlation coefficients for "
            "reliability research"
        ),
        journal="Journal of Chiropractic Medicine",
        volume="15",
        pages="155-163",
    ),
    "korn_graubard": Source(
        authors=(("Korn", "E. L."), ("Graubard", "B. I.")),
        year=1998,
        title=(
            "Confidence intervals for proportions with small expected number of positive counts "
            "estimated from survey data"
        ),
        journal="Survey Methodology",
        volume="24",
        pages="193-201",
    ),
    "krippendorff": Source(
        authors=(("Krippendorff", "K."),),
        year=2011,
        title="Computing Krippendorff's alpha-reliability",
        publisher="University of Pennsylvania",
    ),
    "lee_kim": Source(
        authors=(("Lee", "S. A."), ("Kim", "D. H.")),
        year=None,
        title="Bayesian hypothesis testing for intraclass correlation coefficient",
    ),
    "lin": Source(
        authors=(("Lin", "L. I."),),
        year=1989,
        title="A concordance correlation coefficient to evaluate reproducibility",
        journal="Biometrics",
        volume="45",
        pages="255-268",
    ),
    "linnet": Source(
        authors=(("Linnet", "K."),),
        year=1990,
        title=(
            "Estimation of the linear relationship between the measurements of two methods with "
            "proportional errors"
        ),
        journal="Statistics in Medicine",
        volume="9",
        pages="1463-1473",
    ),
    "mcgraw_wong": Source(
        authors=(("McGraw", "K. O."), ("Wong", "S. P.")),
        year=1996,
        title="Forming inferences about some intraclass correlation coefficients",
        journal="Psychological Methods",
        volume="1",
        pages="30-46",
    ),
    "nakagawa": Source(
        authors=(("Nakagawa", "S."), ("Johnson", "P. C. D."), ("Schielzeth", "H.")),
        year=2017,
        title=(
            "The coefficient of determination R² and intra-class correlation coefficient from "
            "generalized linear mixed-effects models revisited and expanded"
        ),
        journal="Journal of the Royal Society Interface",
        volume="14",
        pages="20170213",
    ),
    "passing_bablok": Source(
        authors=(("Passing", "H."), ("Bablok", "W.")),
        year=1983,
        title=(
            "A new biometrical procedure for testing the equality of measurements from two "
            "different analytical methods"
        ),
        journal="Journal of Clinical Chemistry and Clinical Biochemistry",
        volume="21",
        pages="709-720",
    ),
    "patnaik": Source(
        authors=(("Patnaik", "P. B."),),
        year=1949,
        title="The non-central χ²- and F-distributions and their applications",
        journal="Biometrika",
        volume="36",
        pages="202-232",
    ),
    "paule_mandel": Source(
        authors=(("Paule", "R. C."), ("Mandel", "J.")),
        year=1982,
        title="Consensus values and weighting factors",
        journal="Journal of Research of the National Bureau of Standards",
        volume="87",
        pages="377-385",
    ),
    "satterthwaite": Source(
        authors=(("Satterthwaite", "F. E."),),
        year=1946,
        title="An approximate distribution of estimates of variance components",
        journal="Biometrics Bulletin",
        volume="2",
        pages="110-114",
    ),
    "shapiro_wilk": Source(
        authors=(("Shapiro", "S. S."), ("Wilk", "M. B.")),
        year=1965,
        title="An analysis of variance test for normality (complete samples)",
        journal="Biometrika",
        volume="52",
        pages="591-611",
    ),
    "shrout_fleiss": Source(
        authors=(("Shrout", "P. E."), ("Fleiss", "J. L.")),
        year=1979,
        title="Intraclass correlations: uses in assessing rater reliability",
        journal="Psychological Bulletin",
        volume="86",
        pages="420-428",
    ),
    "skovgaard": Source(
        authors=(("Skovgaard", "I. M."),),
        year=2001,
        title="Likelihood asymptotics",
        journal="Scandinavian Journal of Statistics",
        volume="28",
        pages="3-32",
    ),
    "srivastava": Source(
        authors=(("Srivastava", "M. S."),),
        year=1984,
        title="Estimation of interclass correlations in familial data",
        journal="Biometrika",
        volume="71",
        pages="177-185",
    ),
    "tian_cappelleri": Source(
        authors=(("Tian", "L."), ("Cappelleri", "J. C.")),
        year=2004,
        title=(
            "A new approach for interval estimation and hypothesis testing of a certain "
            "intraclass correlation coefficient: the generalized variable method"
        ),
        journal="Statistics in Medicine",
        volume="23",
        pages="2125-2135",
    ),
    "ting": Source(
        authors=(
            ("Ting", "N."),
            ("Burdick", "R. K."),
            ("Graybill", "F. A."),
            ("Jeyaratnam", "S."),
            ("Lu", "T.-F. C."),
        ),
        year=1990,
        title=(
            "Confidence intervals on linear combinations of variance components that are "
            "unrestricted in sign"
        ),
        journal="Journal of Statistical Computation and Simulation",
        volume="35",
        pages="135-143",
    ),
    "van_breukelen": Source(
        authors=(("van Breukelen", "G. J. P."), ("Candel", "M. J. J. M."), ("Berger", "M. P. F.")),
        year=2007,
        title=(
            "Relative efficiency of unequal versus equal cluster sizes in cluster randomized and "
            "multicentre trials"
        ),
        journal="Statistics in Medicine",
        volume="26",
        pages="2589-2603",
    ),
    "wald_1940": Source(
        authors=(("Wald", "A."),),
        year=1940,
        title="A note on the analysis of variance with unequal class frequencies",
        journal="Annals of Mathematical Statistics",
        volume="11",
        pages="96-100",
    ),
    "wald_1947": Source(
        authors=(("Wald", "A."),),
        year=1947,
        title="A note on regression analysis",
        journal="Annals of Mathematical Statistics",
        volume="18",
        pages="586-589",
    ),
    "weerahandi": Source(
        authors=(("Weerahandi", "S."),),
        year=1993,
        title="Generalized confidence intervals",
        journal="Journal of the American Statistical Association",
        volume="88",
        pages="899-905",
    ),
    "weir": Source(
        authors=(("Weir", "J. P."),),
        year=2005,
        title=(
            "Quantifying test-retest reliability using the intraclass correlation coefficient and "
            "the SEM"
        ),
        journal="Journal of Strength and Conditioning Research",
        volume="19",
        pages="231-240",
    ),
    "young_bhandary": Source(
        authors=(("Young", "D. J."), ("Bhandary", "M.")),
        year=1998,
        title=(
            "Test for equality of intraclass correlation coefficients under unequal family sizes"
        ),
        journal="Biometrics",
        volume="54",
        pages="1363-1373",
    ),
    "zou": Source(
        authors=(("Zou", "G. Y."),),
        year=2013,
        title=(
            "Confidence interval estimation for the Bland-Altman limits of agreement with "
            "multiple observations per individual"
        ),
        journal="Statistical Methods in Medical Research",
        volume="22",
        pages="630-642",
    ),
}
