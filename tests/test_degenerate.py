"""Thin and odd projects give a sensible number or our own error. All are simulated."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from carpgis import InputError, run
from tests import basin

pytestmark = pytest.mark.slow


def with_surveys(data, chosen):
    surveys = data["surveys"][chosen]
    fish = data["fish"][data["fish"]["survey_id"].isin(surveys["survey_id"])]
    return data | {"surveys": surveys, "fish": fish}


def rivers_only(surveys=90, seed=1):
    data = basin.frames(seed, surveys)
    del data["waterbodies"]
    return with_surveys(data, data["surveys"]["feature_id"].str.startswith("r"))


def all_zeros(data):
    return data | {"surveys": data["surveys"].assign(catch=0), "fish": data["fish"].head(0)}


def one_site(data):
    return data | {"surveys": data["surveys"].assign(feature_id="r3")}


def one_year(data):
    return data | {"surveys": data["surveys"].assign(date="2018-05-04")}


def one_survey(data):
    surveys = data["surveys"]
    return with_surveys(one_year(data), surveys.index == surveys["catch"].idxmax())


def one_basin(data):
    return data | {"rivers": data["rivers"].assign(basin="only")}


def no_juveniles(data):
    return data | {"fish": data["fish"].assign(length_mm=data["fish"]["length_mm"].clip(lower=150))}


def only_juveniles(data):
    return data | {"fish": data["fish"].assign(length_mm=140)}


def constant_covariate(data):
    return data | {"rivers": data["rivers"].assign(flow=5.0)}


def empty_covariate(data):
    return data | {"rivers": data["rivers"].assign(flow=np.nan)}


def dry_zone(data):
    states = data["state"].copy()
    states.loc[1, "geometry"] = basin.box(0, 50_000, 1000, 51_000)
    return data | {"state": states}


ODDITIES = [
    *(all_zeros, one_site, one_year, one_survey, one_basin, no_juveniles, only_juveniles),
    *(constant_covariate, empty_covariate, dry_zone),
]


def assert_sensible(out):
    """The total is near what plain averages of the surveys give."""
    surveys, total = basin.table(out, "surveys", "surveys"), basin.national(out)
    kg_h = ((surveys["cpue"] * surveys["mass_kg"]).fillna(0) + surveys["juvenile_kg_h"]).mean()
    plain_t = 2.2 * kg_h * total["area_ha"] / 1000
    assert plain_t / 3 <= total["mean_t"] <= plain_t * 3
    assert total["lower_t"] <= total["median_t"] <= total["upper_t"]
    assert total["upper_t"] > 1.3 * total["lower_t"] or plain_t == 0


@pytest.mark.parametrize("method", ["refined", "published"])
@pytest.mark.parametrize("oddity", ODDITIES)
def test_each_oddity(tmp_path, oddity, method):
    out = basin.estimate(tmp_path, oddity(rivers_only()), method=method)
    assert_sensible(out)
    said = {
        all_zeros: "does not prove that the species is absent",
        one_site: "pooled mean",
        one_survey: "pooled mean",
        no_juveniles: "measured a juvenile",
        constant_covariate: "absent or constant: flow",
    }
    notes = basin.notes(out, "models")
    if oddity in said:
        assert said[oddity] in notes
    elif oddity is not only_juveniles:
        assert [words for words in said.values() if words in notes] == []
    if oddity is dry_zone:
        east = basin.table(out, "totals").query("zone == 'East'")
        assert east[["habitat", "area_ha", "upper_t"]].to_numpy().tolist() == [["all", 0, 0]]


@settings(max_examples=8, phases=[Phase.generate])
@given(
    oddities=st.lists(st.sampled_from(ODDITIES), min_size=2, max_size=4, unique=True),
    method=st.sampled_from(["refined", "published"]),
    surveys=st.integers(8, 60),
)
def test_oddities_together(tmp_path_factory, oddities, method, surveys):
    data = rivers_only(surveys, seed=surveys)
    for oddity in oddities:
        data = oddity(data)
    allowed = {"allow_unsurveyed_dates": True}
    assert_sensible(
        basin.estimate(tmp_path_factory.mktemp("odd"), data, method=method, models=allowed)
    )


def test_all_zeros_still_get_a_report(tmp_path):
    out = run(basin.write(tmp_path, all_zeros(rivers_only()), report={"dpi": 50, "map_levels": []}))
    assert "does not prove that the species is absent" in (out / "report.html").read_text()


@pytest.mark.parametrize("method", ["refined", "published"])
def test_a_kind_without_surveys_is_refused_borrowed_or_set_aside(tmp_path, method):
    data = rivers_only() | {"waterbodies": basin.frames()["waterbodies"]}
    with pytest.raises(InputError, match=r"models\.unsurveyed: borrow"):
        basin.estimate(tmp_path, data, method=method)
    out = basin.estimate(tmp_path, data, method=method, models={"unsurveyed": "borrow"})
    borrowed = basin.national(out, "waterbody")
    assert borrowed["extrapolated_share"] == pytest.approx(1)
    assert 0.3 < borrowed["density_kg_ha"] / basin.national(out, "river")["density_kg_ha"] < 3
    out = basin.estimate(tmp_path, data, method=method, models={"unsurveyed": "scenario"})
    assert basin.national(out)["mean_t"] == basin.national(out, "river")["mean_t"]
    assert "leave out this share of their water: state" in basin.notes(out, "biomass")
    tonnes = basin.table(out, "beside")["tonnes"]
    assert tonnes.tolist() == pytest.approx(borrowed["area_ha"] * np.array([0.05, 0.15, 0.3]))


def test_a_date_outside_the_surveyed_years_needs_a_setting(tmp_path):
    with pytest.raises(InputError, match="allow_unsurveyed_dates"):
        basin.estimate(tmp_path, rivers_only(), dates=["2023-05"])
    allowed = {"allow_unsurveyed_dates": True}
    out = basin.estimate(tmp_path, rivers_only(), dates=["2023-05"], models=allowed)
    assert basin.national(out)["extrapolated_share"] == pytest.approx(1)
