import numpy as np
import pytest

from carpgis import InputError, control
from carpgis.control.targets import rate_source


def after_harvest(tonnes, removal, rates, years):
    for _ in range(years):
        tonnes = np.maximum(tonnes - removal, 0) * np.exp(rates)
    return tonnes


@pytest.mark.parametrize("rate", [0.27, 0, -0.02])
def test_with_nothing_uncertain_the_target_lands_on_the_threshold(rate):
    goal = control.Goal(years=5, growth_rate=rate, growth_sd=0)
    row = control.harvest_targets([30], 100, goal).iloc[0]
    assert after_harvest(30, row["remove_t_year"], rate, 5) == pytest.approx(10)
    assert after_harvest(10, row["hold_t_year"], max(rate, 0), 20) == pytest.approx(10)
    assert (row["density_kg_ha"], row["p_harm"]) == (300, 1)


@pytest.mark.parametrize("probability", [0.5, 0.9])
def test_the_target_succeeds_as_often_as_promised_in_fresh_futures(probability):
    # The seed is also that of the rates, which must still be independent of these draws.
    generator = np.random.default_rng(1)
    draws, truths = generator.lognormal(3, 0.3, (2, 40_000))
    row = control.harvest_targets(draws, 100, control.Goal(probability=probability), seed=1).iloc[0]
    rates = generator.normal(0.27, 0.05, truths.size)
    ends = after_harvest(truths, row["remove_t_year"], rates, 10)
    assert np.mean(ends <= 10) == pytest.approx(probability, abs=0.01)
    assert np.mean(truths > row["upper_t"]) == pytest.approx(0.025, abs=0.005)


def test_each_place_needs_its_own_area():
    with pytest.raises(InputError, match="2 rows and `area_ha` 1"):
        control.harvest_targets([[1, 2], [3, 4]], 100, control.Goal())


def test_water_that_stays_under_the_threshold_needs_nothing():
    table = control.harvest_targets([[0.1], [0]], [100, 0], control.Goal(years=2))
    assert table["remove_t_year"].tolist() == [0, 0]
    assert table["hold_t_year"].isna().all()


def test_the_goal_says_where_the_rate_comes_from():
    assert "Iowa" in rate_source(control.Goal())
    assert "Iowa" not in rate_source(control.Goal(growth_rate=0.2, growth_sd=0.01))
    with pytest.raises(InputError, match="Give `growth_sd`"):
        control.Goal(growth_rate=0.2)
    with pytest.raises(InputError, match="`probability` must be"):
        control.Goal(probability=90)
