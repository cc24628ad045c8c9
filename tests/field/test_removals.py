import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from carpgis import InputError, field
from tests.field.commands import answer


def test_carle_and_strub_1978():
    result = answer("field depletion --catches 38,26,12")
    assert (result["estimate"], round(result["se"], 1)) == (91, 9.7)


def test_two_passes_by_likelihood_are_seber_and_le_crens_closed_form():
    result = field.depletion([79, 28], efforts=[1, 1])
    assert result.estimate == pytest.approx(79**2 / 51, rel=1e-5)
    assert result.se == pytest.approx(79 * 28 * 107**0.5 / 51**2, rel=1e-3)


def test_a_catch_that_rose_only_with_effort_still_counts():
    # Of 1,000 fish, one unit of effort takes 20% and three take 48.8% of the rest.
    assert field.depletion([200, 390], efforts=[600, 1800]).estimate == pytest.approx(
        1000, rel=0.01
    )


@pytest.mark.parametrize("catches", ["10,20,30", "10,10,10", "0,0,4"])
def test_catches_that_do_not_fall_give_no_number(catches):
    result = answer(f"field depletion --catches {catches}")
    assert (result["estimate"], result["upper"], result["usable"]) == (None, None, False)
    assert "do not fall" in result["warnings"][0]


def test_catches_that_fall_unevenly_are_warned_of():
    assert "steady chance" in field.depletion([200, 40, 35, 30]).warnings[0]
    assert field.depletion([38, 26, 12]).warnings == field.depletion([90, 4, 0, 1]).warnings == ()


def test_catches_that_barely_fall_have_no_upper_limit():
    result = field.depletion([10, 9, 8])
    assert (result.upper, result.usable) == (np.inf, False)
    assert "too slowly" in result.warnings[0]


@pytest.mark.parametrize("catches", [[12], [0, 0]])
def test_depletion_needs_two_passes_and_a_fish(catches):
    with pytest.raises(InputError, match="two passes"):
        field.depletion(catches)


@given(st.lists(st.integers(0, 2000), min_size=2, max_size=5).filter(any))
def test_any_catches_give_a_sound_estimate_or_a_warning(catches):
    result = field.depletion(catches)
    if result.usable:
        assert sum(catches) <= result.lower <= result.estimate <= result.upper < np.inf
        assert 0 < result.se < np.inf
    else:
        assert result.warnings


def test_the_ledger_carries_its_interval():
    years = field.fish_down(400, 300, 600, [100, 50], mortality=0.1).years
    assert years[["lower", "estimate", "upper"]].to_numpy() == pytest.approx(
        np.array([[180, 270, 450], [117, 198, 360]])
    )


def test_the_ledger_never_holds_fewer_fish_than_were_caught_later():
    result = field.fish_down(400, 300, 600, [200, 150])
    assert result.years["lower"].tolist() == [150, 0]
    assert "need 350 fish" in result.warnings[0]
    with pytest.raises(InputError, match="than the upper limit"):
        field.fish_down(400, 300, 600, [500, 150])
