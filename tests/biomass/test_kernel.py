"""The kernel's draws, against the moments of lognormals worked out here by hand."""

import numpy as np
import pytest
from scipy import sparse, stats

from carpgis.biomass.kernel import blocks
from carpgis.biomass.sampler import Deviations, Sampler, make_banks
from carpgis.models.means import exact_means
from carpgis.models.posterior import Link, Links
from carpgis.stats.root import Root

DRAWS, ROWS = 40_000, 300
#: Each response's one shared coefficient has this SD.
SHARED = {"rate": 0.3, "mass": 0.1, "juveniles": 0.2, "presence": 0.0}


@pytest.fixture(scope="module")
def sampler():
    roots = {name: Root.of(np.array([[sd]])) for name, sd in SHARED.items()}
    deviations = Deviations.of(roots, DRAWS, seed=1)
    banks = make_banks(ROWS, [2010, 2012], [], draws=DRAWS, seed=1)
    return Sampler(DRAWS, 1, {}, None, roots, deviations, {}, banks)


def link(name, mean, own_sds=(0, 0, 0), shift=0.0, rows=ROWS):
    design = {name: sparse.csr_array(np.ones((rows, 1)))}
    return Link(np.full(rows, float(mean)), design, np.tile(own_sds, (rows, 1)) * 1.0, shift)


def drawn(links, sampler):
    count = len(links.responses["rate"].mean)
    values = np.empty((2, count, DRAWS), np.float32)
    for (block,) in blocks([links], sampler.banks.starts[:count], sampler):
        values[:, block.rows, block.draws] = block.values
    return values


def test_means_variances_and_empty_draws(sampler):
    responses = {
        "rate": link("rate", 2, (0.4, 0.3, 0.2)),
        "mass": link("mass", 0.5, (0.15, 0, 0)),
        "juveniles": link("juveniles", 0, (0.5, 0, 0)),
        "presence": link("presence", np.log(3)),
    }
    links = Links(responses, 2010, coupling=-0.2, juveniles_follow=True)
    fish, kg = drawn(links, sampler)
    # The log rate's variance is 0.09 shared and 0.29 its own; three draws in four are present.
    mean_fish = 0.75 * np.exp(2 + 0.38 / 2)
    adults = np.exp(2.5 + (0.8**2 * 0.38 + 0.01 + 0.0225) / 2)
    mean_kg = 0.75 * (adults + np.exp((0.38 + 0.04 + 0.25) / 2))
    assert np.mean(fish == 0) == pytest.approx(0.25, abs=0.003)
    assert ((fish == 0) == (kg == 0)).all()
    assert [fish.mean(), kg.mean()] == pytest.approx([mean_fish, mean_kg], rel=0.005)
    one = 0.75 * np.exp(4 + 2 * 0.38) - mean_fish**2
    pair = mean_fish**2 * np.expm1(0.09)
    assert fish.var(axis=1).mean() == pytest.approx(one, rel=0.02)
    assert fish.sum(axis=0).var() == pytest.approx(ROWS * one + ROWS * (ROWS - 1) * pair, rel=0.03)
    exact = exact_means(links, sampler.roots)
    assert [exact.fish[0], exact.kg[0]] == pytest.approx([mean_fish, mean_kg])


def test_own_errors_last_persist_or_are_new_each_year(sampler):
    responses = {"rate": link("rate", 0, (0.4, 0.5, 0.6), rows=5), "mass": link("mass", 0, rows=5)}
    first, second = (np.log(drawn(Links(responses, year), sampler)[0]) for year in (2010, 2012))
    covariance = np.mean(first * second) - first.mean() * second.mean()
    assert covariance == pytest.approx(0.09 + 0.16 + 0.25 * 0.7**2, abs=0.01)
    assert second.var() == pytest.approx(0.09 + 0.16 + 0.25 + 0.36, abs=0.01)


def test_a_shifted_rate_is_floored_at_zero(sampler):
    links = Links(
        {"rate": link("rate", 0.2, shift=1.0, rows=3), "mass": link("mass", 0, rows=3)}, 2010
    )
    expected = stats.lognorm(0.3, scale=np.exp(0.2)).expect(lambda rate: rate - 1, lb=1)
    assert drawn(links, sampler)[0].mean() == pytest.approx(expected, rel=0.02)
    assert exact_means(links, sampler.roots).fish[0] == pytest.approx(expected)


def test_the_height_of_a_block_changes_nothing(sampler, monkeypatch):
    responses = {"rate": link("rate", 1, (1, 0, 0), rows=30), "mass": link("mass", 0, rows=30)}
    links = Links(responses, 2010)
    whole = drawn(links, sampler)
    monkeypatch.setattr("carpgis.biomass.kernel.BLOCK_ROWS", 7)
    np.testing.assert_allclose(drawn(links, sampler), whole, rtol=1e-5)


def test_no_two_features_of_a_continent_share_their_own_numbers():
    assert len(np.unique(make_banks(221_129, [], [], draws=100, seed=1).starts)) == 221_129
