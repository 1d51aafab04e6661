"""Giving a planned study a binary outcome."""

from dataclasses import replace
from typing import Any

from iccstats._arguments import choose, probability
from iccstats._designs.abilities import CanBeDrawn
from iccstats._designs.binary.design import Binary
from iccstats._designs.binary.links import LINKS
from iccstats._designs.binary.observed import AdjustedZeroOne, ZeroOne
from iccstats._designs.one_way.design import OneWay


def as_binary(design: CanBeDrawn, prevalence: Any, link: str | None) -> CanBeDrawn:
    """A design of the same families for zeros and ones. A binary design supplies the defaults."""
    own = design if isinstance(design, Binary | ZeroOne | AdjustedZeroOne) else None
    if prevalence is None and own is None:
        raise ValueError(f"link={link!r} is for 0/1 outcomes, so it needs prevalence=.")
    share = own.prevalence if own and prevalence is None else probability("prevalence", prevalence)
    own_link = getattr(own, "link", "identity") if own else "logit"
    link = choose("link", own_link if link is None else link, (*LINKS, "identity"))
    if own and link == own_link:
        return replace(own, prevalence=share)
    is_plain_binary = isinstance(design, Binary) and design.tally.widths is None
    if not (isinstance(design, OneWay) or is_plain_binary):
        raise ValueError(
            "prevalence and link need plain groups, without covariates, raters or levels. Pass "
            "the group sizes, or leave prevalence unset."
        )
    sizes = design.size_counts.each_size()
    if link != "identity":
        return Binary.blank(sizes, link, share)
    blank = OneWay.blank(sizes)
    return ZeroOne(blank.statistics, share, families=blank.families, binary_outcome=True)
