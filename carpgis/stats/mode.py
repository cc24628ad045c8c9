"""Newton's method for a GAMM's coefficients, with the sites' effects eliminated.

The sites' part of the Hessian is block diagonal, so only its Schur complement is factorised.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from carpgis.base.parallel import slices
from carpgis.stats.errors import FitError
from carpgis.stats.inverses import inverted
from carpgis.stats.observations import Layout, Observations
from carpgis.stats.root import Root, block_diagonal

_MOST_HALVINGS = 30
_LEVELS_AT_ONCE = 12


@dataclass(frozen=True)
class Spread:
    """Prior variances of the coefficients' steps and each site's, and the response's dispersion."""

    variances: np.ndarray
    site_variances: np.ndarray
    scale: float
    theta: float


@dataclass(frozen=True)
class Effects:
    """Coefficients and a row of effects for each site, with the link that they give."""

    coefficients: np.ndarray
    sites: np.ndarray
    link: np.ndarray


@dataclass(frozen=True)
class Curvature:
    """The inverse Hessian of the negative log posterior."""

    root: Root
    #: The covariance of each site's effects given the coefficients, over the site's weight.
    sites: np.ndarray
    #: The likelihood's curvature in each row's link.
    rows: np.ndarray
    #: The prior's curvature in each step of each site, times the site's weight.
    prior: np.ndarray


def effects_at(data: Observations, coefficients: np.ndarray, sites: np.ndarray) -> Effects:
    """The given coefficients and site effects, with their link."""
    own = data.panel.by_row(sites @ data.panel.loadings.T)
    return Effects(coefficients, sites, data.offset + data.layout.whole @ coefficients + own)


def solve(
    data: Observations, curvature: Curvature, for_columns: np.ndarray, for_sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse Hessian times a vector; both come in a part for columns and one for sites."""
    panel, design = data.panel, data.layout.whole
    alone = np.einsum("sij,sj->si", curvature.sites, for_sites)
    reduced = for_columns - (curvature.rows * panel.by_row(alone @ panel.loadings.T)) @ design
    columns = curvature.root.times(curvature.root.loadings(reduced))
    return columns, alone - site_responses(data, curvature, columns[:, None])[..., 0]


def site_responses(data: Observations, curvature: Curvature, rises: np.ndarray) -> np.ndarray:
    """How far each effect of each site falls, for each column of rises in the coefficients."""
    pulls = data.panel.by_cell(curvature.rows[:, None] * (data.layout.whole @ rises))
    return curvature.sites @ (data.panel.loadings.T @ pulls)


def newton_step(
    data: Observations, spread: Spread, start: Effects, curvature: Curvature | None = None
) -> tuple[Effects, Curvature, float]:
    """Move towards the mode. Also returns the full step's squared length in posterior SDs.

    A `curvature` found near `start` saves finding it again, which is most of the work.
    """
    panel, steps = data.panel, data.layout.steps
    slopes, bends = data.derivatives(start.link, spread.theta)
    slopes = slopes * data.weights / spread.scale
    _, held, firmness = (
        np.array(panel.prior(start.sites)) * panel.weights[:, None] / spread.site_variances
    )
    curvature = curvature or _curvature(data, spread, bends * data.weights / spread.scale, firmness)
    site_slopes = panel.by_cell(slopes) @ panel.loadings - held @ panel.steps
    gradient = slopes @ data.layout.whole - (steps @ start.coefficients / spread.variances) @ steps
    step, site_steps = solve(data, curvature, gradient, site_slopes)
    length = float(step @ gradient + np.vdot(site_steps, site_slopes))

    before = _penalised_deviance(data, spread, start)
    for share in 0.5 ** np.arange(_MOST_HALVINGS):
        tried = effects_at(
            data, start.coefficients + share * step, start.sites + share * site_steps
        )
        if _penalised_deviance(data, spread, tried) <= before + 1e-10 * (1 + abs(before)):
            return tried, curvature, length
    return start, curvature, length


def site_penalties(data: Observations, spread: Spread, effects: Effects) -> np.ndarray:
    """Each site's sum of squared steps, in prior SDs."""
    return (data.panel.prior(effects.sites)[0] / spread.site_variances).sum(axis=1)


def _penalised_deviance(data: Observations, spread: Spread, effects: Effects) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):  # a NaN only gets the step halved
        deviance = data.weights @ data.deviances(effects.link, spread.theta)
    penalty = (data.layout.steps @ effects.coefficients) ** 2 @ (1 / spread.variances)
    penalty += data.panel.weights @ site_penalties(data, spread, effects)
    return deviance / spread.scale + penalty


def _curvature(
    data: Observations, spread: Spread, rows: np.ndarray, prior: np.ndarray
) -> Curvature:
    panel = data.panel
    cell_weights = panel.by_cell(rows)
    both = np.vstack([panel.steps, panel.loadings])
    squares = both[:, :, None] * both[:, None, :]
    sites = inverted(np.tensordot(np.hstack([prior, cell_weights]), squares, 1))
    hessian = _reduced_hessian(data, rows, cell_weights.ravel(), panel.between_cells(sites))
    return Curvature(_root(data.layout, spread, hessian), sites, rows, prior)


@dataclass(frozen=True)
class _Hessian:
    """The likelihood's curvature in the coefficients, once the sites have adjusted to them."""

    plain: np.ndarray
    #: The nested columns (down) against the others, and against themselves level by level.
    across: np.ndarray
    blocks: np.ndarray
    #: The size of each plain column's terms, to judge rounding error by.
    sizes: np.ndarray


def _reduced_hessian(
    data: Observations, rows: np.ndarray, weights: np.ndarray, covariance: sparse.csr_array
) -> _Hessian:
    """X'RX, where R is each site's W − WCW: its rows' weights, less what its effects absorb."""
    layout, (sites, width) = data.layout, data.panel.shape
    steady, varying, size = layout.steady, layout.varying, layout.first_nested
    plain, across = np.zeros((size, size)), np.zeros((layout.nested.shape[0], size))
    weighted = varying.scaled(rows)
    plain[np.ix_(varying.columns, varying.columns)] = varying.cross(weighted)
    sizes, blocks = plain.diagonal().copy(), np.zeros((len(across) // width, width, width))
    if not sites:
        return _Hessian(plain, across, blocks, sizes)
    pulls = weighted.combined(data.panel.cells)
    absorbed = pulls.combined(covariance)
    plain[np.ix_(varying.columns, varying.columns)] -= pulls.cross(absorbed)
    left = pulls.minus(absorbed.scaled(weights))
    left_weights = weights * (1 - covariance @ weights)
    of_site = block_diagonal(np.ones((sites, 1, width)))
    mixed = steady.cross(left.combined(of_site))
    plain[np.ix_(steady.columns, varying.columns)] = mixed
    plain[np.ix_(varying.columns, steady.columns)] = mixed.T
    among = steady.cross(steady.scaled(of_site @ left_weights))
    plain[np.ix_(steady.columns, steady.columns)] = among
    sizes[steady.columns] = steady.squares(of_site @ weights)
    if len(across):
        across[:, varying.columns] = left.combined(layout.nested).toarray()
        by_site = (layout.nested * left_weights).tocsr() @ of_site.T
        across[:, steady.columns] = steady.combined(by_site).toarray()
        pulled = (layout.nested * weights).tocsr()
        own = (pulled @ (layout.nested.T - covariance @ pulled.T)).tocoo()
        blocks[own.row // width, own.row % width, own.col % width] = own.data
    return _Hessian(plain, across, blocks, sizes)


def _root(layout: Layout, spread: Spread, hessian: _Hessian) -> Root:
    """Add the prior, eliminate the nested blocks, and factorise what is left."""
    order, size = layout.order, layout.first_nested
    prior = (layout.steps.T * (1 / spread.variances)).tocsr() @ layout.steps
    plain = hessian.plain + prior[:size, :size].toarray()
    count, width, _ = hessian.blocks.shape
    across, answers = hessian.across.reshape(count, width, size), []
    if count:
        precisions = hessian.blocks + prior[size : size + width, size : size + width].toarray()
        inverses = np.linalg.inv(np.linalg.cholesky(precisions))
        for levels, used in _alike(across):
            halved = inverses[levels] @ across[levels][:, :, used]
            flat = halved.reshape(-1, len(used))
            plain[np.ix_(used, used)] -= flat.T @ flat
            answers.append((levels, used, (inverses[levels].mT @ -halved).reshape(flat.shape)))
    dense = np.zeros((size + count * width, size))
    factor, nested = dense[:size], dense[size:].reshape(across.shape)
    np.fill_diagonal(factor, np.sqrt(spread.variances[:size]))
    factor[np.ix_(order, order)] = _inverse_factor(
        plain[np.ix_(order, order)], hessian.sizes[order]
    )
    if not count:
        return Root.of(dense)
    for levels, used, answer in answers:
        nested[levels] = (answer @ factor[used]).reshape(-1, width, size)
    thin = [sparse.csr_array((size, count * width)), block_diagonal(inverses.mT)]
    return Root(dense, sparse.vstack(thin, format="csr"))


def _alike(across: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Groups of nested levels that touch much the same few plain columns, and those columns."""
    touches = np.asarray(across.any(axis=1))
    order = np.lexsort(np.packbits(touches, axis=1).T[::-1])
    for part in slices(len(order), _LEVELS_AT_ONCE):
        if len(used := np.flatnonzero(touches[order[part]].any(axis=0))):
            yield order[part], used


def _inverse_factor(precision: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    # A ridge just above rounding error lets confounded columns and perfect fits be factorised.
    for ridge in (1e-13, 1e-10, 1e-7):
        upper, failed = lapack.dpotrf(precision + np.diag(ridge * sizes), overwrite_a=True)
        if not failed and np.isfinite(upper.diagonal()).all():
            return lapack.dtrtri(upper, overwrite_c=True)[0]
    raise FitError("the model's equations have no solution")
