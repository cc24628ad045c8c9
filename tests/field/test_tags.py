"""Donkers and others (2012) and Kordjazi (2015)."""

import numpy as np
import pandas as pd
import pytest

from carpgis import InputError, field
from carpgis.field.studies import read_study


def test_lake_crescent_double_tags():
    result = field.double_tagging(141, 25, 21, 70, years=3.75)
    assert (result.lost_both, result.died) == pytest.approx((7.5, 17.5))
    assert round(result.annual_mortality.estimate, 3) == 0.035


def test_more_tag_loss_than_missing_fish_is_no_negative_mortality():
    result = field.double_tagging(100, 25, 21, 50, years=2)
    assert (result.died, result.annual_mortality.estimate) == (0, 0)
    assert 0 < result.annual_mortality.upper < 1
    assert result.warnings


def test_tag_loss_is_per_tag_and_corrects_survival():
    result = field.tag_loss(16, 86, survival=0.8)
    assert round(result.estimate, 3) == 0.085
    assert result.corrected_survival == pytest.approx(0.8 * 188 / 172)
    assert field.tag_loss(16, 86, survival=0.99).corrected_survival == 1


def test_tag_induced_mortality(shared):
    path = shared / "reference/field/tag_induced_mortality.csv"
    result = field.tag_mortality(read_study(path, "windows", ["columns.group=sex"]))
    printed = pd.read_csv(path)["tim_printed"].replace(np.inf, np.nan)
    # One window is printed as -1.2, to one decimal only.
    ours = result.windows["mortality"].mask(printed == -1.2, result.windows["mortality"].round(1))
    assert ours.tolist() == pytest.approx(printed.tolist(), abs=0.01, nan_ok=True)
    assert round(result.groups.set_index("group")["mortality"]["M"], 3) == 0.252
    assert "No recaptures in 2" in result.warnings[-1]


def test_trap_lifts(shared):
    pilots = read_study(
        shared / "reference/field/tagging_effort.csv", "pilots", ["columns.group=sex"]
    )
    effort = field.tagging_effort(pilots).set_index("group")["effort"]
    assert effort.round().to_dict() == {"M": 572, "F": 1173, "MF": 371}


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (field.double_tagging, (100, 25, 21, 70, 2), "More recaptures .* than marks"),
        (field.double_tagging, (100, 25, 21, 0, 2), "cannot be estimated"),
        (field.tag_loss, (5, 0), "cannot be estimated"),
        (
            field.tag_mortality,
            (pd.DataFrame({"n2": [5], "r32": 6, "r21": 9, "r321": 2}),),
            "than marks `n2`",
        ),
        (
            field.tagging_effort,
            (pd.DataFrame({"t1": [5], "n1": 6, "r21": 0, "r321": 0}),),
            "No recaptures",
        ),
    ],
)
def test_refusals(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
