"""The table of cited works, and the references that are written from it."""

import re

import pytest
from sklearn import clone

from iccstats import SrivastavaICC, __version__, datasets
from iccstats._docstrings import _PASSAGES, fill_docstrings
from iccstats._sources import SOURCES, Source, bibliography
from tests.helpers import ROOT

TEXTS = {
    "mcgraw_wong": "McGraw, K. O. and Wong, S. P. (1996). Forming inferences about some intraclass "
    "correlation coefficients. Psychological Methods 1, 30-46.",
    "bhandary_2011": "Bhandary, M. and Fujiwara, K. (2011). An exact test for the equality of "
    "intraclass correlation coefficients under unequal family sizes. Journal of Modern Applied "
    "Statistical Methods 10(1), article 20. doi:10.22237/jmasm/1304223540.",
    "goldstein": "Goldstein, H., Browne, W. and Rasbash, J. (2002). Partitioning variation in "
    "multilevel models. Understanding Statistics 1, 223-231.",
    "bliese": "Bliese, P. D. (2000). Within-group agreement, non-independence, and reliability: "
    "implications for data aggregation and analysis. In Klein, K. J. and Kozlowski, S. W. J. "
    "(eds), Multilevel Theory, Research, and Methods in Organizations, 349-381. Jossey-Bass.",
    "gwet_2014": "Gwet, K. L. (2014). Handbook of Inter-Rater Reliability. 4th edition. "
    "Advanced Analytics.",
    "lee_kim": "Lee, S. A. and Kim, D. H. (n.d.). Bayesian hypothesis testing for intraclass "
    "correlation coefficient.",
    "iccstats": "The iccstats developers (2026). iccstats: inference on the intraclass "
    f"correlation. Version {__version__}.",
}
ENTRIES = {
    "patnaik": r"""@article{patnaik,
  author = {Patnaik, P. B.},
  title = {The non-central $\chi^2$- and {F}-distributions and their applications},
  journal = {Biometrika},
  year = {1949},
  volume = {36},
  pages = {202--232}
}""",
    "brennan": """@book{brennan,
  author = {Brennan, R. L.},
  title = {Generalizability {Theory}},
  year = {2001},
  publisher = {Springer}
}""",
    "lee_kim": """@misc{lee_kim,
  author = {Lee, S. A. and Kim, D. H.},
  title = {Bayesian hypothesis testing for intraclass correlation coefficient}
}""",
    "iccstats": """@misc{iccstats,
  author = {{The iccstats developers}},
  title = {{iccstats}: inference on the intraclass correlation},
  year = {2026},
  note = {Version VERSION}
}""".replace("VERSION", __version__),
}


@pytest.mark.parametrize("key", TEXTS)
def test_text(key):
    assert SOURCES[key].text() == TEXTS[key]


@pytest.mark.parametrize("key", ENTRIES)
def test_bibtex(key):
    assert SOURCES[key].bibtex(key) == ENTRIES[key]


def test_a_chapter_in_bibtex_escapes_symbols_and_protects_capitals():
    chapter = Source(
        authors=(("Smith and Sons", ""),),
        year=2000,
        title="ICC limits at 95% by Bland-Altman",
        book="Gauge R&R",
        editors=(("Roe", "A."), ("Doe", "B.")),
        publisher="Chapman & Hall",
    )
    assert chapter.bibtex("key").splitlines() == [
        "@incollection{key,",
        "  author = {{Smith and Sons}},",
        r"  title = {{ICC} limits at 95\% by {Bland}-{Altman}},",
        r"  booktitle = {Gauge R\&R},",
        "  editor = {Roe, A. and Doe, B.},",
        "  year = {2000},",
        r"  publisher = {Chapman \& Hall}",
        "}",
    ]


@pytest.mark.filterwarnings("ignore::iccstats.AssumptionWarning")
@pytest.mark.parametrize("method", ["f", "z", "z*", "plugin-lrt"])
def test_the_tests_of_the_papers_are_credited_to_their_authors(method):
    icc = SrivastavaICC(value="distance", groups="Subject")
    girls, boys = (clone(icc).fit(each) for _, each in datasets.load_orthodont().groupby("Sex"))
    report = girls.test_equal(boys, method=method).report()
    cited = re.findall(r"\w+ and \w+ \d{4}", report)
    assert cited == ["Bhandary and Fujiwara 2011" if method == "f" else "Young and Bhandary 1998"]


def test_names():
    assert SOURCES["weir"].names() == "Weir"
    assert SOURCES["mcgraw_wong"].names() == "McGraw and Wong"
    assert SOURCES["mcgraw_wong"].names("&") == "McGraw & Wong"
    assert SOURCES["gill"].names("&") == "Gill et al."


def test_every_entry_is_plain_ascii_with_balanced_braces():
    for key, source in SOURCES.items():
        entry = source.bibtex(key)
        assert entry.isascii(), key
        depth = 0
        # The entry's own brace must stay open until its last character.
        for character in entry[entry.index("{") : -1]:
            depth += {"{": 1, "}": -1}.get(character, 0)
            assert depth > 0, key
        assert (depth, entry[-1]) == (1, "}"), key


def test_each_work_has_one_key_and_a_citation_of_its_own():
    keys = re.findall(r"^@\w+\{(\w+),$", bibliography(SOURCES, "bibtex"), re.M)
    assert sorted(keys) == sorted(SOURCES)
    assert len({(source.names(), source.year) for source in SOURCES.values()}) == len(SOURCES)


def test_a_bibliography_is_sorted_by_author_and_year_without_repeats():
    ordered = [
        "fleiss_1971",
        "fleiss_shrout",
        "gwet",
        "gwet_2014",
        "iccstats",
        "ting",
        "van_breukelen",
        "weir",
    ]
    keys = [*reversed(ordered), "weir"]
    assert bibliography(iter(keys)).splitlines() == [SOURCES[key].text() for key in ordered]
    entries = [SOURCES[key].bibtex(key) for key in ordered]
    assert bibliography(keys, format="bibtex") == "\n\n".join(entries)


def test_an_unknown_format_is_refused():
    with pytest.raises(ValueError, match="format must be 'text' or 'bibtex', but it is 'ris'"):
        bibliography(["weir"], format="ris")


def test_the_software_is_cited_as_the_citation_file_asks():
    lines = (ROOT / "CITATION.cff").read_text("utf-8").splitlines()
    software = SOURCES["iccstats"]
    assert f'title: "{software.title}"' in lines
    assert f"  - name: {software.names()}" in lines
    assert f"version: {software.version}" in lines


def test_every_key_is_a_placeholder_for_docstrings():
    assert not set(SOURCES) & set(_PASSAGES)
    for key, source in SOURCES.items():

        def function():
            pass

        function.__doc__ = f"    %({key})s"
        fill_docstrings([function])
        assert function.__doc__.replace("\n      ", " ") == f"    - {source.text()}"
