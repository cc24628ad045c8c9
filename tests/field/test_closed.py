import numpy as np
import pytest

from carpgis import InputError, field
from tests.field.simulations import closed_captures, histories_of


def test_snowshoe_hares_match_rcapture(shared):
    result = field.closed_population(field.read_histories(shared / "reference/field/hare.csv"))
    estimates = result.models.set_index("model")["estimate"].round(1).to_dict()
    assert estimates == {"constant": 75.4, "occasion": 75.1, "behaviour": 81.1}


def test_two_occasions_are_petersen():
    histories = field.capture_histories(["10", "01", "11"], freq=[53, 101, 23])
    assert field.closed_population(histories, models=["occasion"]).estimate == pytest.approx(
        76 * 124 / 23, rel=1e-5
    )


@pytest.mark.parametrize(
    ("power", "after_capture", "model"),
    [(0, 1, "constant"), (1, 1, "effort"), (0, 0.5, "behaviour"), (1, 0.5, "effort+behaviour")],
)
def test_the_true_model_is_chosen(power, after_capture, model):
    efforts = np.array([1, 2, 0.6, 1.5, 1, 0.8])
    caught = closed_captures(
        np.random.default_rng(1), 1000, 1 - 0.75 ** (efforts**power), after_capture
    )
    result = field.closed_population(histories_of(caught), efforts=efforts)
    assert result.method == f"capture histories, {model} model"
    assert result.estimate == pytest.approx(1000, rel=0.06)
    assert result.fit_p_value > 0.05


def test_fish_removed_on_recapture_are_not_counted_as_missed():
    caught = closed_captures(np.random.default_rng(1), 2000, [0.3] * 6)
    caught &= caught.cumsum(axis=1) <= 2
    times = caught.sum(axis=1)
    histories = histories_of(caught, freq=np.where(times == 2, -1, 1)[times > 0])
    result = field.closed_population(histories, models=["constant"])
    assert result.estimate == pytest.approx(2000, rel=0.03)
    assert result.fit_p_value > 0.05


def test_freeman_tukey_finds_unequal_catchability():
    generator = np.random.default_rng(1)
    caught = np.vstack([closed_captures(generator, 200, [chance] * 6) for chance in (0.1, 0.6)])
    result = field.closed_population(histories_of(caught))
    assert result.fit_p_value < 0.01
    assert "fits poorly" in result.warnings[-1]


def test_the_interval_reaches_towards_a_model_that_fits_nearly_as_well():
    histories = histories_of(closed_captures(np.random.default_rng(1), 200, [0.3] * 4))
    chosen = field.closed_population(histories, models=["constant", "behaviour"])
    best, rival = chosen.models.itertuples()
    assert chosen.estimate == best.estimate
    assert best.upper - best.lower < chosen.upper - chosen.lower < rival.upper - rival.lower
    assert chosen.se > best.se


def test_an_inestimable_model_gives_no_number():
    rising = field.capture_histories(["100", "110", "010", "011", "001"], freq=[8, 2, 18, 2, 40])
    result = field.closed_population(rising, models=["behaviour"])
    assert np.isnan(result.estimate)
    assert not result.usable
    assert "cannot be estimated" in result.warnings[0]


@pytest.mark.parametrize(
    ("histories", "options", "message"),
    [
        (["100", "010"], {}, "No recaptures"),
        (["110"], {"models": ["effort"], "efforts": [1, 1, 1]}, "efforts` that differ"),
        (["110"], {"efforts": [1, 2]}, "same number of values"),
        (["110"], {"models": ["Mt"]}, "no model `Mt`"),
    ],
)
def test_refusals(histories, options, message):
    with pytest.raises(InputError, match=message):
        field.closed_population(field.capture_histories(histories), **options)
