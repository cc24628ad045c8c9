"""The formulas of the refined method's GAMMs. docs/method.md gives them as equations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carpgis.models.links import RATE_RESIDUAL, TREND, score_column
from carpgis.models.posterior import JUVENILES, MASS, PERSISTENCE, PRESENCE, RATE
from carpgis.models.training import Training
from carpgis.stats.covariates import SMOOTH_PREFIX, numeric, uncorrelated
from carpgis.stats.families import Family
from carpgis.stats.gamm import Formula
from carpgis.stats.terms import Change, GammaSites, Linear, Random, Smooth, Surface, Term, Yearly

#: A feature's log size in SDs of the surveyed features', and held within their range.
SIZE = "relative_size"

#: Under a negative binomial, a catch counts only by its ratio to the mean, which leaves the mean
#: itself at the mercy of that distribution's shape. A Tweedie counts large catches for more.
_FAMILIES: dict[str, Family] = {RATE: "tweedie", MASS: "gamma", JUVENILES: "tweedie"}

#: Weak priors on the link-scale SDs of features' effects, each worth `_PRIOR_WEIGHT` levels. Groups
#: take half. Without them, four basins that happen to agree would leave an unsurveyed fifth with no
#: uncertainty at all.
_PRIOR_SD = {RATE: 0.6, MASS: 0.15, JUVENILES: 0.8, PRESENCE: 2.0}
#: The same for each term of years. A single water's change takes twice as much.
_YEAR_SD = {RATE: 0.2, MASS: 0.0375, JUVENILES: 0.2}
_PRIOR_WEIGHT = 2.0
_RATE_SLOPE_SD = 0.3
#: The trees' score is an offset, so a priori its slope is 1. But 0 must be plausible too: presence,
#: smooths and places may explain all that the trees found, and what is left of the score is noise,
#: which raises totals.
_SCORE_SLOPE_SD = 1.0

#: The years of a population or a region are slow swings plus pulses that pass, in proportions that
#: the data choose. What sets a basin or a size of water apart in a year is a pulse.
_SLOW, _QUICK = 0.9, 0.4
#: Without a trend, forecasts of a falling population lag behind it. This is its prior SD, a year.
_TREND_SD = 0.05
#: Degrees of freedom of the t that single waters' changes follow: few, but with a variance.
_CHANGE_FREEDOM = 4.0
#: A variance that is right to a twentieth of its standard error is right enough.
_TOLERANCE = 0.05

_LEADING_COVARIATES = 3
_MOST_KNOTS = 150


def formula(training: Training, response: str, terms: Sequence[Term]) -> Formula:
    """A response's formula: the given terms, effects of place and year, and each feature's own."""
    terms = [*terms, *_places(training, response)]
    if response == PRESENCE:
        return Formula(terms, "binomial", at_mean=True, tolerance=_TOLERANCE)
    sd, freedom = _PRIOR_SD[response], _CHANGE_FREEDOM if response == RATE else np.inf
    return Formula(
        [*terms, *_years(training, response)],
        _FAMILIES[response],
        GammaSites("key", SIZE, sd, _PRIOR_WEIGHT),
        Change("year", PERSISTENCE, 2 * _YEAR_SD[response], _PRIOR_WEIGHT, freedom),
        at_mean=True,
        counts=response == RATE,
        tolerance=_TOLERANCE,
    )


def score_slope(response: str) -> Linear:
    """The slope on the trees' score. Presence takes the score of the rate, zeros included."""
    if response == PRESENCE:
        return Linear(score_column(RATE), _PRIOR_SD[PRESENCE])
    return Linear(score_column(response), _SCORE_SLOPE_SD)


def rate_slope() -> Linear:
    """Where adults are many, they are small, and juveniles are many too."""
    return Linear(RATE_RESIDUAL, _RATE_SLOPE_SD)


def smooths(rows: pd.DataFrame, ranked: list[str], response: str) -> list[Term]:
    """Mild smooths of the leading covariates, flat beyond their surveyed ranges."""
    twins = [SMOOTH_PREFIX + column for column in numeric(rows, ranked)]
    leading = uncorrelated(rows, twins, 0.8)[:_LEADING_COVARIATES]
    slope_sd = _PRIOR_SD[response] / 4
    return [Smooth(column, size=5, slope_sd=slope_sd, clamp=True) for column in leading]


def surface(training: Training) -> list[Term]:
    """A smooth random surface of the rate, for pattern that no covariate explains.

    Neighbours share its error, so that it does not cancel in a zone's total. It is as fine as the
    surveys can support: about three surveyed features to a knot.
    """
    points = training.features[["x", "y"]].to_numpy()
    most = int(np.clip(training.surveys["key"].nunique() // 3, 9, _MOST_KNOTS))
    spacing_m = float(np.ptp(points, axis=0).max())
    if spacing_m == 0:
        return []
    for _ in range(16):
        if len(_occupied_cells(points, spacing_m * 0.8)) > most:
            break
        spacing_m *= 0.8
    knots = _occupied_cells(points, spacing_m)
    return [Surface(("x", "y"), knots, 2.5 * spacing_m, _PRIOR_SD[RATE] / 2, _PRIOR_WEIGHT)]


def _occupied_cells(points: NDArray[np.float64], spacing_m: float) -> NDArray[np.float64]:
    corner = points.min(axis=0)
    cells = (points - corner) // spacing_m
    places = np.sort(pd.unique(cells[:, 0] + 1j * cells[:, 1]))
    return corner + (np.column_stack([places.real, places.imag]) + 0.5) * spacing_m


def _places(training: Training, response: str) -> list[Term]:
    return [
        Random(column, levels, _PRIOR_SD[response] / 2, _PRIOR_WEIGHT)
        for column, levels in training.levels.items()
        if len(levels) > 1
    ]


def _years(training: Training, response: str) -> list[Term]:
    sd = _YEAR_SD[response]

    def yearly(persistence: float, column: str | None = None, by: str | None = None) -> list[Term]:
        levels = training.levels[column] if column else None
        term = Yearly("year", persistence, column, levels, sd, _PRIOR_WEIGHT, by)
        return [term] if levels is None or len(levels) > 1 else []

    terms = yearly(_SLOW) + yearly(_QUICK)
    if len(training.years) == 1:
        return terms
    if response != RATE:
        return terms + yearly(_QUICK, "region")
    terms += [Linear(TREND, _TREND_SD), *yearly(_QUICK, by=SIZE)]
    # Basins come last, where their many effects cost least.
    return terms + yearly(_SLOW, "region") + yearly(_QUICK, "region") + yearly(_QUICK, "basin")
