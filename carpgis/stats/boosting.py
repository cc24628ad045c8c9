"""Growing one fold's trees with LightGBM, a batch at a time."""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Literal

import numpy as np

from carpgis.base.errors import InputError
from carpgis.settings.models import TreeSettings
from carpgis.stats.families import TWEEDIE_POWER, inverse_link, unit_deviance
from carpgis.stats.forest import Forest

Objective = Literal["gaussian", "tweedie", "gamma"]

#: A fold that saw only zeros predicts this share of all rows' mean (of this, if that is 0 too).
_ZERO_SHARE = 0.01
#: Held-out rows are scored in blocks of at most about this many round-row pairs.
_MOST_CELLS = 2**20


@dataclass(frozen=True)
class Training:
    """What all folds share. Text covariates are category numbers in `matrix`."""

    matrix: np.ndarray
    categorical: list[int]
    response: np.ndarray
    weights: np.ndarray
    folds: np.ndarray
    objective: Objective
    settings: TreeSettings
    seed: int


@dataclass(frozen=True)
class Fold:
    """The model that never sees one fold, as it grows."""

    number: int
    #: The link of the other folds' mean, from which the trees start.
    constant: float
    forest: Forest
    #: Rounds of boosting so far. One in which no split helps adds no tree.
    rounds: int = 0


def start_fold(number: int, training: Training) -> Fold:
    """A fold's model before its first tree."""
    seen = training.folds != number
    mean = np.average(training.response[seen], weights=training.weights[seen])
    if training.objective != "gaussian":
        overall = np.average(training.response, weights=training.weights)
        mean = np.log(mean or _ZERO_SHARE * (overall or _ZERO_SHARE))
    return Fold(number, mean, Forest.of_constant(mean, training.settings.tree_complexity))


def grow(fold: Fold, training: Training, rounds: int) -> Fold:
    """Boost for `rounds` more rounds."""
    seen = training.folds != fold.number
    forest = fold.forest
    if training.matrix.shape[1] and np.ptp(training.response[seen]) > 0:
        text = _train(fold, training, seen, rounds).model_to_string()
        forest = forest.extended(text, fold.rounds + 1, np.median(training.matrix[seen], axis=0))
    return replace(fold, forest=forest, rounds=fold.rounds + rounds)


def grow_and_score(fold: Fold, training: Training, rounds: int) -> tuple[Fold, np.ndarray]:
    """`grow`, and the held-out deviance after each of the new rounds."""
    grown = grow(fold, training, rounds)
    counts = np.searchsorted(grown.forest.trees, fold.rounds + 2 + np.arange(rounds))
    held_out = np.flatnonzero(training.folds == fold.number)
    deviance = np.zeros(rounds)
    for rows in np.array_split(held_out, 1 + len(held_out) * rounds // _MOST_CELLS):
        links = grown.forest.rules.running_sums(training.matrix[rows], counts)
        means = inverse_link(training.objective, links)
        each = unit_deviance(training.objective, training.response[rows], means)
        deviance += np.einsum("tn,n->t", each, training.weights[rows])
    return grown, deviance


def _train(fold: Fold, training: Training, seen: np.ndarray, rounds: int) -> Any:
    lightgbm = _lightgbm()
    matrix, response = training.matrix[seen], training.response[seen]
    # Labels relative to their mean, and weights near 1, make LightGBM's limits free of units.
    gaussian = training.objective == "gaussian"
    parameters = _parameters(training, len(response), [fold.number, fold.rounds])
    dataset = lightgbm.Dataset(
        matrix,
        label=response - fold.constant if gaussian else response / np.exp(fold.constant),
        weight=training.weights[seen] / training.weights[seen].mean(),
        init_score=fold.forest.rules.merged().predict(matrix) - fold.constant,
        categorical_feature=training.categorical,
        params=parameters,
    )
    booster = lightgbm.Booster(parameters, dataset)
    for _ in range(rounds):
        booster.update()
    return booster


def _parameters(training: Training, rows: int, stream: list[int]) -> dict[str, Any]:
    settings = training.settings
    # LightGBM's own minimum sizes allow no split at all in a few dozen rows.
    leaf_rows = int(np.clip(rows * settings.bag_fraction // 6, 2, 10))
    return {
        "objective": "regression" if training.objective == "gaussian" else training.objective,
        "tweedie_variance_power": TWEEDIE_POWER,
        "boost_from_average": False,
        "metric": "none",
        "learning_rate": settings.learning_rate,
        "num_leaves": settings.tree_complexity + 1,
        "bagging_fraction": settings.bag_fraction if rows * settings.bag_fraction >= 4 else 1.0,
        "bagging_freq": 1,
        # A gamma leaf's Newton step has no lower bound.
        "max_delta_step": 2.0 if training.objective == "gamma" else 0.0,
        "min_data_in_leaf": leaf_rows,
        "min_data_per_group": leaf_rows,
        "cat_smooth": leaf_rows,
        "min_data_in_bin": 1,
        "max_bin": 127,
        "feature_pre_filter": False,
        # Packing sparse columns together can overwrite one's missing values with another's.
        "enable_bundle": False,
        "seed": int(np.random.default_rng([training.seed, *stream]).integers(2**31)),
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbosity": -1,
    }


def _lightgbm() -> ModuleType:
    try:
        import lightgbm
    except OSError as error:
        raise InputError(
            f"LightGBM could not load its OpenMP library ({error}). Install it: "
            "`apt install libgomp1` on Debian or Ubuntu, `brew install libomp` on macOS."
        ) from error
    return lightgbm
