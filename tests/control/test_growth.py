"""Colvin and others (2012)."""

import numpy as np
import pytest

from carpgis import InputError, control
from tests.field.simulations import harvested_lake


@pytest.fixture
def series():
    return harvested_lake(np.random.default_rng(1), years=5, noise=0)


def test_exact_surveys_give_back_the_published_parameters_in_any_row_order(series):
    result = control.fit_growth(series[::-1])
    found = result.growth_rate.estimate, result.start_kg_ha.estimate, result.catchability.estimate
    assert found == pytest.approx((0.27, 142, 0.06), rel=1e-4)
    assert result.between_year_sd == pytest.approx(0, abs=0.01)


def test_the_index_is_optional(series):
    result = control.fit_growth(series.drop(columns=["cpue", "cpue_cv"]))
    assert result.growth_rate.estimate == pytest.approx(0.27, rel=1e-4)
    assert np.isnan(result.catchability.estimate)


def test_the_between_year_sd_is_recovered():
    generator = np.random.default_rng(1)
    sds = [
        control.fit_growth(harvested_lake(generator, years=20)).between_year_sd for _ in range(8)
    ]
    assert np.sqrt(np.mean(np.square(sds))) == pytest.approx(8, rel=0.3)


def test_series_that_cannot_be_fitted(series):
    with pytest.raises(InputError, match="cannot be estimated"):
        control.fit_growth(series[:5])
    with pytest.raises(InputError, match="cannot be estimated"):
        control.fit_growth(series.assign(biomass_se=5000, cpue=np.nan))
    with pytest.raises(InputError, match="no column `harvest_kg_ha`"):
        control.fit_growth(series.rename(columns={"harvest_kg_ha": "removed"}))
    with pytest.raises(InputError, match="`cpue_cv` must both be over 0"):
        control.fit_growth(series.drop(columns="cpue_cv"))


def test_production():
    result = control.production(152.3, largest_kg=10, harvest_kg_ha=56.06)
    assert round(result.production_over_biomass, 3) == 0.323
    assert round(result.ecotrophic_coefficient, 2) == 1.14
    steady = control.production(284, 10, 0, growth_rate=0.27)
    assert (round(steady.production_over_biomass, 3), round(steady.steady_coefficient, 2)) == (
        0.311,
        0.76,
    )
