"""The words of an outcome that is a count."""

from dataclasses import dataclass

from iccstats._designs.counts.design import DISTRIBUTIONS
from iccstats._display.facts import Coefficient
from iccstats._display.nouns import Words
from iccstats._display.pen import Pen
from iccstats._methods.credit import How

OTHER_APPROXIMATIONS = "Other approximations give a markedly lower latent ICC for these counts."


@dataclass(frozen=True, kw_only=True)
class CountCoefficient(Coefficient):
    """The ICC on the latent log scale. It depends on `mean_count`, and on any `mean_exposure`."""

    distribution: str
    mean_count: float
    mean_exposure: float | None

    def model(self, pen: Pen, words: Words, how: How) -> str:
        return (
            f"a {DISTRIBUTIONS[self.distribution]} mixed model and the lognormal "
            f"approximation of {pen.authors('nakagawa')}"
        )

    def remarks(self, words: Words) -> list[str]:
        mean = f"{self.mean_count:,.0f}" if self.mean_count >= 100 else f"{self.mean_count:.3g}"
        at = f", at the mean exposure of {self.mean_exposure:.4g}" if self.mean_exposure else ""
        return [f"The latent ICC holds for a mean count of {mean}{at}."]
