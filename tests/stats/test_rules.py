"""Rules predict what LightGBM itself predicts."""

import lightgbm
import numpy as np
import pytest

from carpgis.stats.forest import Forest


def covariates(rng, rows, categories):
    matrix = np.column_stack([rng.normal(size=(rows, 3)).round(1), rng.choice(categories, rows)])
    matrix[:, 1:][rng.random((rows, 3)) < 0.1] = np.nan
    return matrix


@pytest.mark.parametrize("splits", [1, 3, 20])
def test_rules_equal_lightgbm_with_missing_values_and_many_categories(splits):
    rng = np.random.default_rng(splits)
    matrix = covariates(rng, 1500, categories=70)
    known = np.nan_to_num(matrix, nan=2)
    response = known[:, 0] * known[:, 1] + known[:, 2] + 2 * np.sin(known[:, 3])
    parameters = {"num_leaves": splits + 1, "min_data_per_group": 5, "verbosity": -1}
    dataset = lightgbm.Dataset(matrix, response, categorical_feature=[3])
    booster = lightgbm.train(parameters | {"num_threads": 1}, dataset, 60)
    forest = Forest.of_constant(0, splits).extended(booster.model_to_string(), 1, np.zeros(4))
    assert any((split.categories or 0) >> 64 for split in forest.rules.splits)

    new = covariates(rng, 5003, categories=90)
    for count in (7, 60):
        expected = booster.predict(new, num_iteration=count, num_threads=1)
        rules = forest.first(count).rules
        np.testing.assert_allclose(rules.merged().predict(new), expected, atol=1e-10)
        counts = np.searchsorted(forest.trees, [1, count + 1, count + 1])
        running = forest.rules.running_sums(new, counts)
        np.testing.assert_allclose(running, [0 * expected, expected, expected], atol=1e-10)
    gains = np.bincount(forest.columns, forest.gains)
    np.testing.assert_allclose(gains, booster.feature_importance("gain"), rtol=1e-4)
