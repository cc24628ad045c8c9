"""The daily model, by hand and on lakes simulated fish by fish."""

import numpy as np
import pandas as pd
import pytest

from carpgis import InputError, field
from tests.field.simulations import SHEDDING, fished_lake


def days_of(rows, step="1D"):
    table = pd.DataFrame(rows, columns=["catch", "recaptured", "released"])
    return table.assign(date=pd.date_range("2001-01-01", periods=len(rows), freq=step))


def test_two_days_without_deaths_are_petersen():
    result = field.removal_programme(days_of([(76, 0, 76), (124, 23, 0)]), mortality=0)
    assert result.estimate == pytest.approx(76 * 124 / 23, rel=1e-5)
    assert (result.tagged_left, result.untagged_left.estimate) == pytest.approx(
        (53, 76 * 124 / 23 - 177), rel=1e-4
    )


def test_the_course_follows_the_daily_equations_with_releases_put_back():
    days = days_of([(90, 0, 60), (80, 5, 30), (70, 7, 7)]).assign(recruits=[0, 100, 0])
    result = field.removal_programme(days, mortality=0.9)
    fish, tagged, survival = result.estimate, 0, 0.1 ** (1 / 365.25)
    for day in result.days.itertuples():
        assert (day.fish, day.tagged) == pytest.approx((fish, tagged))
        fish = (fish - day.catch + day.released) * survival + day.recruits
        tagged = (tagged - day.recaptured + day.released) * survival
    assert result.untagged_left.estimate == pytest.approx(fish - tagged)


def test_a_fish_is_tagged_until_its_last_tag_is_shed():
    days = days_of([(100, 0, 100), (100, 0, 50), (50, 9, 0)], step="1461D")
    result = field.removal_programme(
        days.assign(tags=["small+large", "small", None]), mortality=0, shedding=SHEDDING
    )
    small, large = 0.808**4, 0.931**4
    assert result.days["tagged"][2] == pytest.approx(
        100 * (1 - (1 - small**2) * (1 - large**2)) + 50 * small
    )


@pytest.fixture(scope="module")
def lake():
    return fished_lake(np.random.default_rng(1), shedding=SHEDDING)


def test_earlier_fits_use_only_the_earlier_days(lake):
    days = lake[0]
    result = field.removal_programme(
        days.sample(frac=1, random_state=1),
        mortality=0.04,
        shedding=SHEDDING,
        cut_offs=["2002-01-01", "2001-01-01"],
    )
    (earlier,) = result.retrospective.itertuples()
    assert earlier.estimate == pytest.approx(
        field.removal_programme(days[:19], mortality=0.04, shedding=SHEDDING).estimate
    )
    assert earlier.upper - earlier.lower > 2 * (result.upper - result.lower)
    assert result.warnings == (
        "Up to 2001-01-01: No recaptures, so the number of fish cannot be estimated.",
    )


def test_a_cut_off_includes_its_own_day_at_any_hour():
    days = days_of([(76, 0, 76), (124, 23, 0), (50, 5, 0)]).assign(tags="small")
    days["date"] = days["date"].dt.strftime("%Y-%m-%d 09:30")
    result = field.removal_programme(days, mortality=0, cut_offs=["2001-01-02"])
    assert result.retrospective["estimate"].item() == pytest.approx(76 * 124 / 23, rel=1e-5)
    assert "no tag is ever lost" in result.warnings[0]
    with pytest.raises(InputError, match="`date` as YYYY-MM-DD"):
        field.removal_programme(days.assign(date="1/2/2001"))


def test_a_lake_fished_out_has_no_negative_fish_and_keeps_an_upper_limit():
    days, _, left = fished_lake(
        np.random.default_rng(1), size=300, days=40, chance=0.3, mortality=0
    )
    result = field.removal_programme(days, mortality=0)
    assert left == result.untagged_left.lower == 0
    assert result.estimate == pytest.approx(300, abs=0.5)
    assert 0 < result.untagged_left.upper < 5


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(10, 0, 10), (10, 0, 0)], {}, "No recaptures"),
        ([(10, 0, 3), (10, 4, 0)], {}, "More recaptures than marks at large on 2001-01-02"),
        ([(10, 0, 11), (10, 4, 0)], {}, "More fish released than caught"),
        ([(10, 0, 10), (10, 4, 0)], {}, "Mortality cannot be estimated"),
        ([(10, 0, 10), (10, 4, 0)], {"shedding": SHEDDING}, "without a shedding rate"),
        ([(10, 0, 10), (10, 4, 0)], {"mortality": 0, "cut_offs": ["1/2/01"]}, "YYYY-MM-DD"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(InputError, match=message):
        field.removal_programme(days_of(rows), **options)


def test_shedding_of_one_tag_type_after_a_year_is_the_closed_form():
    returns = pd.DataFrame({"days": 365.25, "tags": "t+t", "kept": ["t"] * 16 + ["t+t"] * 86})
    assert field.tag_shedding(returns).tags["annual_loss"][0] == pytest.approx(16 / 188, abs=1e-4)
    assert np.isnan(field.tag_shedding(returns[:16]).tags["annual_loss"][0])
    with pytest.raises(InputError, match="`u` of"):
        field.tag_shedding(returns.assign(kept="u"))


def test_unequal_catchability_shows_in_fish_caught_often(lake):
    assert field.catchability(lake[1], annual_loss=0.04).p_value > 0.05
    result = field.catchability(
        fished_lake(np.random.default_rng(1), spread=0.6)[1], annual_loss=0.04
    )
    ratio = result.recaptures["observed"] / result.recaptures["expected"]
    assert result.p_value < 0.001
    assert ratio.iloc[0] < 1 < ratio.iloc[-1]


def test_removed_fish_leave_the_pool():
    captures = pd.DataFrame({"fish": "a", "date": pd.to_datetime(["2001-01-01", "2001-02-01"])})
    assert np.isnan(field.catchability(captures).p_value)
    with pytest.raises(InputError, match="after being removed"):
        field.catchability(captures.assign(removed=True))
