"""Predictions that no catch supports."""

import pandas as pd

from carpgis.models.extrapolation import beyond_catches

SURVEYS = pd.DataFrame(
    [
        ("river", "river:a", 2017, 90, 1),
        ("river", "river:a", 2017, 10, 1),
        ("river", "river:a", 2018, 0, 1),
        ("waterbody", "waterbody:a", 2018, 100, 0.5),
    ],
    columns=["kind", "key", "year", "adults", "effort_h"],
)
FEATURES = pd.DataFrame(
    {"key": ["river:b", "river:c", "waterbody:b", "waterbody:c"], "cpue": [50, 60, 60, 210]}
)


def test_each_kind_is_held_to_its_own_best_feature_and_year():
    assert beyond_catches(FEATURES, SURVEYS).tolist() == [False, True, False, True]


def test_a_kind_that_borrows_surveys_is_held_to_those():
    assert beyond_catches(FEATURES, SURVEYS[:3]).tolist() == [False, True, True, True]
