"""The records of a comparison, and the method that its results have chosen."""

from dataclasses import replace

from iccstats._display.facts import Account, Quantity, Studied
from iccstats._methods import METHODS, Method, Options, estimate, obstacle
from iccstats._methods.credit import how_of_comparison
from iccstats._notes import Note, listing
from iccstats._results import advice
from iccstats._results.populations import PopulationResult, Populations, designs_of, names_of


def shared_choice(
    populations: Populations, task: str, options: Options
) -> tuple[str | None, list[Note]]:
    """The method that all the results chose with ``using``, if it can do this task.

    Otherwise it is None, with a note if a choice had to be passed over.
    """
    chosen = list(dict.fromkeys(each._method for each in populations.values()))
    if chosen == [None]:
        return None, []
    if len(chosen) > 1:
        text = f"The results chose different methods ({listing(chosen)}), so the default was used."
        return None, [Note(text)]
    [name] = chosen
    assert name is not None
    if METHODS[name].offers(task) and not obstacle(name, designs_of(populations), options):
        return name, []
    return None, [Note(f"The chosen method {name!r} cannot do this, so the default was used.")]


def quantity_of(populations: Populations, kind: str) -> Quantity:
    """What is compared or pooled."""
    coefficients = tuple(each._coefficient for each in populations.values())
    names = tuple(names_of(populations)) if kind == "difference" else ()
    return Quantity(kind, coefficients, names)


def account_of(
    populations: Populations,
    method: Method,
    options: Options,
    *,
    is_interval: bool,
    pairing: tuple[int, int] | None = None,
) -> Account:
    """How the populations were compared, and why that was or should have been widened."""
    how = how_of_comparison(
        method,
        designs_of(populations),
        is_interval=is_interval,
        paired=bool(options.paired),
        as_published=options.as_published,
    )
    estimator = method.estimator
    studied = tuple(_as_compared(each, estimator, options) for each in populations.values())
    doubt = advice.doubt_about(designs_of(populations))
    return Account(how, studied, doubt, pairing=pairing, estimator=estimator)


def compared_estimate(population: PopulationResult, estimator: str | None) -> float:
    """The estimate that a method uses: that of its own estimator, or else the result's."""
    if estimator is None:
        return population.rho
    return float(estimate(population._design, Options(estimator=estimator)).rho)


def _as_compared(population: PopulationResult, estimator: str | None, options: Options) -> Studied:
    studied = replace(population._studied, estimate=compared_estimate(population, estimator))
    if options.hypothesis == "rho":
        return studied
    variance = estimate(population._design, population._options()).variance
    return replace(studied, variance=float(variance))
