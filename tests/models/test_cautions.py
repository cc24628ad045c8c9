"""What a planner is told when the catch model fails on water that it has not seen."""

import numpy as np
import pytest

from carpgis.base.ledger import Ledger
from carpgis.models.refined.diagnostics import BLOCKS, FEATURES, _caution_of_rate
from carpgis.stats.diagnostics import GAMM, Diagnostics
from tests import basin
from tests import wetlands as w


@pytest.mark.parametrize(
    ("near", "afar", "ratio", "words"),
    [
        (5, 10.9, 1.4, []),
        (9.6, 20, 1, ["no better than a constant on water that it has not seen (96%"]),
        (5, 13, 1, ["Far from its surveys, the river model is no better than a constant (130%"]),
        (5, 5, 0.6, ["predicts 0.6 times the catch"]),
    ],
)
def test_held_out_errors_beside_a_constants_10(near, afar, ratio, words):
    held_out = [
        {"scheme": FEATURES, "model": near, "constant": 10},
        {"scheme": BLOCKS, "model": afar, "constant": 10},
    ]
    entry = Diagnostics("efCPUE", GAMM, 99, predicted_over_observed=ratio, held_out=held_out)
    _caution_of_rate("river", entry, True, ledger := Ledger())
    for note, expected in zip(ledger.notes, words, strict=True):
        assert note.caution
        assert expected in note.text


def test_a_map_of_waters_that_differ_at_random_is_not_to_be_ranked_by(tmp_path):
    rows = w.visits(range(40), [2018], (3, 4))
    cpue = np.random.default_rng(1).gamma(2, 15, 40)[rows["feature_id"]]
    out = w.estimate(tmp_path, w.wetlands(40), w.fished(rows, cpue, shape=50))
    assert "do not rank unsurveyed places by the map" in basin.notes(out, "models")
