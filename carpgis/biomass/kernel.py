"""Draws of fish and kilograms, a block at a time, in float32."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod
from operator import add

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from carpgis.base.parallel import slices
from carpgis.biomass.loops import Entries, Floats, Terms, write_amounts, write_links
from carpgis.biomass.sampler import Deviations, Sampler
from carpgis.models.links import CERTAIN
from carpgis.models.posterior import (
    JUVENILES,
    MASS,
    PRESENCE,
    RATE,
    RESPONSES,
    Doubles,
    Links,
    fixed_link,
)
from carpgis.stats.design import count_columns

#: Draws in a block. Ranking is dear, so one feature's quantiles use only its first block. Its
#: mean, and every total, use them all.
BLOCK_DRAWS = 2000
#: Few rows span few basins, and so need few coefficients. Those that need more than
#: `_MOST_COEFFICIENTS`, as surveyed rows do, go in blocks of `_FEW_ROWS`.
BLOCK_ROWS, _FEW_ROWS, _MOST_COEFFICIENTS = 128, 64, 128

#: Stands in for a link of minus infinity, which BLAS would turn into NaN. Its exp is 0.
_NOTHING = -120.0


@dataclass(frozen=True)
class Block:
    """Some draws of some rows. `values` holds their fish, and then their kilograms."""

    rows: slice
    draws: slice
    values: Floats

    def starts(self, starts: NDArray[np.int64]) -> NDArray[np.int64]:
        """Where its rows' deviates begin in a bank, given where all rows' do for the first draw."""
        return starts[self.rows] + self.draws.start


@dataclass(frozen=True)
class _Linear:
    """A response's means, and its design for all the shared deviations."""

    mean: Doubles
    design: sparse.csr_array

    @classmethod
    def of(cls, links: Links, name: str, deviations: Deviations) -> "_Linear":
        """Mass and juveniles take a multiple of the rate's whole link, so its mean is taken off."""
        count = len(links.responses[RATE].mean)
        link = links.responses.get(name)
        designs = [deviations.placed(*each) for each in link.designs.items()] if link else []
        design = reduce(add, designs or [sparse.csr_array((count, len(deviations.values)))])
        if link is None:
            return cls(np.full(count, CERTAIN if name == PRESENCE else _NOTHING), design)
        multiple = {MASS: links.coupling, JUVENILES: float(links.juveniles_follow)}.get(name, 0)
        mean, rate = (np.maximum(links.responses[n].mean, _NOTHING) for n in (name, RATE))
        return cls(mean - multiple * rate, design)

    def minus(self, other: "_Linear") -> "_Linear":
        """Two dates share most of their terms, so their difference has few."""
        return _Linear(self.mean - other.mean, self.design - other.design)


def blocks(
    dated: Sequence[Links], starts: NDArray[np.int64], sampler: Sampler
) -> Iterator[list[Block]]:
    """Yield every draw of the same rows, with a block for each of their dates' links.

    One array is reused, so each block must be used at once.
    """
    linears = _linears(dated, sampler.deviations)
    means = np.array([linear.mean for linear in linears], np.float32)
    designs = entries_of(*(linear.design for linear in linears))
    own = [(_own_sds(links), _terms(links, sampler, at > 0)) for at, links in enumerate(dated)]
    buffers = len(linears) + 2 * len(dated)
    memory = np.empty(buffers * BLOCK_ROWS * min(sampler.draws, BLOCK_DRAWS), np.float32)
    for rows, draws in product(_row_blocks(linears[0].design), slices(sampler.draws, BLOCK_DRAWS)):
        shape = (buffers, rows.stop - rows.start, draws.stop - draws.start)
        whole = memory[: prod(shape)].reshape(shape)
        links, values = whole[: len(linears)], whole[len(linears) :]
        write_links(links, means, designs, rows.start, sampler.deviations.values, draws.start)
        found = [Block(rows, draws, values[2 * at : 2 * at + 2]) for at in range(len(dated))]
        for at, (block, (sds, terms)) in enumerate(zip(found, own, strict=True)):
            moved = links[len(RESPONSES) * at + 1 :] if at else links
            write_amounts(block.values, links, moved, sds[rows], block.starts(starts), terms)
        yield found


def entries_of(*matrices: sparse.csr_array) -> Entries:
    """Matrices, one below another, as the compiled loops take them."""
    counts = np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)])
    return Entries(
        counts.cumsum(dtype=np.int64),
        np.concatenate([matrix.indices for matrix in matrices], dtype=np.int32),
        np.concatenate([matrix.data for matrix in matrices], dtype=np.float32),
    )


def _linears(dated: Sequence[Links], deviations: Deviations) -> list[_Linear]:
    """The first date's responses; presence, which has no date; and how far other dates' moved."""
    first, *others = ([_Linear.of(links, n, deviations) for n in RESPONSES] for links in dated)
    moved = (each.minus(base) for own in others for each, base in zip(own, first, strict=True))
    return [*first, _Linear.of(dated[0], PRESENCE, deviations), *moved]


def _row_blocks(design: sparse.csr_array) -> Iterator[slice]:
    for rows in slices(design.shape[0], BLOCK_ROWS):
        is_wide = count_columns(design, rows) > _MOST_COEFFICIENTS
        yield from slices(rows.stop, _FEW_ROWS if is_wide else BLOCK_ROWS, rows.start)


def _own_sds(links: Links) -> Floats:
    """For each row: the rate's three SDs, and then those of mass and of juveniles."""
    rate = links.responses[RATE]
    sizes = (links.responses.get(name, fixed_link(0, len(rate.mean))) for name in (MASS, JUVENILES))
    sds = np.column_stack([rate.own_sds, *(np.sqrt(link.own_variance) for link in sizes)])
    return sds.astype(np.float32, order="C")


def _terms(links: Links, sampler: Sampler, moves: bool) -> Terms:
    banks, responses = sampler.banks, links.responses
    shifts = [responses[name].shift if name in responses else 0 for name in RESPONSES]
    return Terms(
        moves=np.float32(moves),
        coupling=np.float32(links.coupling),
        juveniles_follow=np.float32(links.juveniles_follow and JUVENILES in responses),
        shifts=np.array(shifts, np.float32),
        lasting=banks.lasting,
        persisting=banks.persisting[links.year],
        fresh=banks.fresh[links.year],
        sizes=banks.sizes,
        thresholds=banks.thresholds,
    )
