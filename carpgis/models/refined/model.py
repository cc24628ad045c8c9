"""The refined method: boosted trees on the mean scale, and GAMMs on top for the draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import call

import numpy as np
import pandas as pd

from carpgis.base.ledger import Ledger
from carpgis.base.parallel import Executor, Threads
from carpgis.base.vocabulary import BORROWED
from carpgis.models.links import (
    CERTAIN,
    EVIDENCE,
    RATE_RESIDUAL,
    SEASON,
    TREND,
    log_mean_rate,
    score_column,
    standard_rows,
    trend,
)
from carpgis.models.posterior import JUVENILES, MASS, PRESENCE, RATE, Dated, Posterior, Response
from carpgis.models.refined import terms
from carpgis.models.refined.diagnostics import Fitted, diagnose
from carpgis.models.refined.presence import FIRST_GUESS, Presence, fit_with_presence
from carpgis.models.refined.trees import LABELS, score_features
from carpgis.models.training import Training, enough_for_gamm, enough_for_trees
from carpgis.settings.models import ModelSettings
from carpgis.stats.covariates import varying, with_smooth_columns
from carpgis.stats.diagnostics import GAMM, POOLED, TREES_AND_GAMM, Diagnostics
from carpgis.stats.folds import grouped_folds
from carpgis.stats.gamm import Formula, start_fit
from carpgis.stats.posterior import Gamm, constant_gamm
from carpgis.stats.terms import Term
from carpgis.stats.trees import Trees

_FEWEST_FOR_CATCHABILITY = 20


@dataclass(frozen=True)
class RefinedModel:
    """One kind's fitted models. Its features' rows serve for any date."""

    features: pd.DataFrame
    posterior: Posterior
    diagnostics: Sequence[Diagnostics]

    def tables(self, rows: pd.DataFrame, dates: Sequence[str]) -> Iterator[Dated]:
        """The rows as they are."""
        yield "", rows


def fit_refined(
    trainings: Sequence[Training],
    settings: ModelSettings,
    seed: int,
    executor: Executor,
    ledger: Ledger,
) -> dict[str, RefinedModel]:
    """Fit presence, efCPUE, mass and juveniles for each kind."""
    # A GAMM is fitted on one core, so the kinds are fitted side by side.
    jobs = (partial(_fit_kind, training, settings, seed, executor) for training in trainings)
    return dict(zip((each.kind for each in trainings), ledger.side_by_side(*jobs), strict=True))


def _fit_kind(
    training: Training, settings: ModelSettings, seed: int, executor: Executor, ledger: Ledger
) -> RefinedModel:
    covariates = _usable_covariates(training, ledger)
    features = with_smooth_columns(training.features, covariates, rescale=True, ledger=ledger)
    features[terms.SIZE] = _relative_size(training)
    rows = training.rows(features)
    rows[TREND] = trend(rows["year"], training.years)
    rows["fold"] = grouped_folds(rows["key"], settings.folds, seed)
    # Fish caught together are alike, so a catch's mean is less precise than its size suggests.
    rows["mass_weight"] = np.sqrt(rows["adults"])
    by_key, trees = features.set_index("key")[covariates], {}
    for response, label in LABELS.items():
        own, scores = _rows_of(response, rows), pd.Series(0.0, by_key.index)
        varies = response != MASS or not _is_constant(own[label.column])
        if covariates and varies and enough_for_trees(own[own[label.column] > 0]):
            trees[response], scores = score_features(
                own, by_key, label, settings.refined_trees, seed, executor
            )
        features[score_column(response)] = scores.to_numpy()
        rows[score_column(response)] = scores.loc[rows["key"]].to_numpy()
    standard = {c: 0.0 for each in training.conditions for c in each.values if c != SEASON}
    fitter = _Fitter(training, rows, covariates, trees, standard, settings.season == "biomass")
    fitter.fit_all()
    evidence = fitter.evidence().reindex(features["key"], fill_value=0.0).to_numpy()
    return RefinedModel(
        features.assign(**standard, **{EVIDENCE: evidence}),
        fitter.posterior(),
        diagnose(training, fitter.fits, fitter.presence, settings, seed, executor, ledger),
    )


def _usable_covariates(training: Training, ledger: Ledger) -> list[str]:
    """Those that vary between the surveys. Constant labels and periods are reported too."""
    rows, title = training.rows(training.features), f"{training.kind.capitalize()} models"
    varying(rows, ["region", "basin", "year", "month"], title, ledger)
    return varying(rows, ["habitat", *training.covariates], title, ledger)


def _relative_size(training: Training) -> pd.Series:
    logs = np.log(training.features["size"].where(lambda size: size > 0))
    surveyed = logs[training.is_surveyed]
    if not surveyed.std() > 1e-9:
        return pd.Series(0.0, logs.index)
    held = logs.clip(surveyed.min(), surveyed.max())
    return ((held - surveyed.mean()) / surveyed.std()).fillna(0.0)


def _rows_of(response: str, rows: pd.DataFrame) -> pd.DataFrame:
    """A borrowed mass is no evidence of mass, unless there is no other."""
    if response != MASS:
        return rows
    caught = rows[rows["adults"] > 0]
    own = caught[caught["size_source"] != BORROWED]
    return own if len(own) else caught


def _is_constant(values: pd.Series) -> bool:
    return bool(values.max() - values.min() <= 1e-9 * values.max())


@dataclass
class _Fitter:
    """Fits one kind's GAMMs: the rate, and then mass and juveniles, which rest on it alone."""

    training: Training
    rows: pd.DataFrame
    covariates: list[str]
    trees: Mapping[str, Trees]
    standard: Mapping[str, float]
    seasonal: bool
    fits: dict[str, Fitted] = field(default_factory=dict)
    gamms: dict[str, Gamm] = field(default_factory=dict)
    presence: Presence | None = None

    def fit_all(self) -> None:
        self.rows = self.rows.assign(**{RATE_RESIDUAL: 0.0})
        seen = (
            (self.rows["adults"] + self.rows["juvenile_kg_h"] > 0).groupby(self.rows["key"]).any()
        )
        given_rate = {}
        if self.rows["adults"].any():
            self._fit_rate(seen)
            given_rate[MASS] = self._fit_mass
        if self.rows["juvenile_kg_h"].any():
            given_rate[JUVENILES] = self._fit_juveniles
        for response, fitted in zip(
            given_rate, Threads().map(call, given_rate.values()), strict=True
        ):
            self._keep(response, fitted)

    def posterior(self) -> Posterior:
        responses = {n: Response(f"{self.training.kind}_{n}", g) for n, g in self.gamms.items()}
        slopes = {MASS: 0.0, JUVENILES: 1.0}
        for response in slopes.keys() & self.gamms.keys():
            if (label := terms.rate_slope().label) in self.gamms[response].bases:
                slopes[response] += self.gamms[response].coefficient(label)
        return Posterior("refined", responses, self.training.years, slopes, self.seasonal)

    def evidence(self) -> pd.Series:
        """What each surveyed feature's own surveys add to its log odds of presence."""
        if self.presence is None:
            return pd.Series(dtype=float)
        seen = self.presence.rows.drop_duplicates("key").set_index("key")["seen"]
        return self.presence.features["log_blank"].clip(lower=-CERTAIN).mask(seen, CERTAIN)

    def _fit_rate(self, seen: pd.Series) -> None:
        offset = self.rows[score_column(RATE)] + np.log(self.rows["effort_h"])
        guesses = pd.Series(np.where(seen, 1.0, FIRST_GUESS), seen.index)
        fitted = self._fit(RATE, self.rows, "adults", offset, None, guesses)
        self._keep(RATE, fitted)
        if not seen.all():
            assert fitted.fit.sites is not None
            features = self.rows.drop_duplicates("key").set_index("key").assign(seen=seen)
            features = features.loc[fitted.fit.sites.levels].reset_index()
            formula = self._formula(PRESENCE, features, fitted.step)
            fit, self.presence = fit_with_presence(fitted.fit, features, formula)
            self._keep(RATE, Fitted(fit, fit.posterior(), self.rows, fitted.step, fitted.trees))
            self.gamms[PRESENCE] = self.presence.fit.posterior()
        usual = self.rows.assign(**self.standard)
        usual = standard_rows(usual, self.posterior(), usual["year"], usual["month"])
        residual = log_mean_rate(self.gamms[RATE].predictor(usual))
        self.rows = self.rows.assign(**{RATE_RESIDUAL: residual})

    def _fit_mass(self) -> Fitted | Gamm:
        rows = _rows_of(MASS, self.rows)
        if _is_constant(rows["mass_kg"]):
            return constant_gamm(np.log(rows["mass_kg"].iloc[0]))
        return self._fit(MASS, rows, "mass_kg", rows[score_column(MASS)], rows["mass_weight"], None)

    def _fit_juveniles(self) -> Fitted:
        rows, weights = self.rows, self.presence.features["weight"] if self.presence else None
        offset = rows[score_column(JUVENILES)] + rows[RATE_RESIDUAL]
        return self._fit(JUVENILES, rows, "juvenile_kg_h", offset, rows["effort_h"], weights)

    def _fit(
        self,
        response: str,
        rows: pd.DataFrame,
        column: str,
        offset: pd.Series,
        weights: pd.Series | None,
        site_weights: pd.Series | None,
    ) -> Fitted:
        caught, trees = rows[rows[column] > 0], self.trees.get(response)
        step = POOLED if not enough_for_gamm(caught) else TREES_AND_GAMM if trees else GAMM
        fit = start_fit(
            rows,
            column,
            self._formula(response, caught, step),
            offset=offset,
            weights=weights,
            site_weights=site_weights,
        )
        return Fitted(fit, fit.posterior(), rows, step, trees)

    def _keep(self, response: str, fitted: Fitted | Gamm) -> None:
        """A bare GAMM is a constant, which has no fit to diagnose."""
        if isinstance(fitted, Fitted):
            self.fits[response], fitted = fitted, fitted.gamm
        self.gamms[response] = fitted

    def _formula(self, response: str, rows: pd.DataFrame, step: str) -> Formula:
        """Catchability is fitted however few the features, since it is learnt within them."""
        chosen: list[Term] = []
        if response != PRESENCE and len(rows) >= _FEWEST_FOR_CATCHABILITY:
            chosen += [term for each in self.training.conditions for term in each.terms]
        if step != POOLED:
            trees = self.trees.get(RATE if response == PRESENCE else response)
            ranked = self.covariates if trees is None else list(trees.influence())
            ranked = sorted(ranked, key=lambda name: name not in ("area_ha", "width_m"))
            chosen += [terms.score_slope(response)] if trees else []
            chosen += terms.smooths(rows, ranked, response)
            chosen += terms.surface(self.training) if response == RATE else []
            if response in (MASS, JUVENILES) and RATE in self.gamms:
                chosen.append(terms.rate_slope())
        return terms.formula(self.training, response, chosen)
