"""Searches among all ranks' points, against a search of everything."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial.distance import cdist

from firedrake_cutfem.cut.mesh.exchange import nearest_rows, rows_near

WORLD = MPI.COMM_WORLD
RANKS = pytest.mark.parametrize(
    "ranks", [None, pytest.param(None, marks=pytest.mark.parallel(3))], ids=["serial", "parallel"]
)


def scattered(seed, dimension):
    """All rows, this rank's, and its targets. Those lie in two clumps, whose box holds nearly all rows."""
    random = np.random.default_rng(seed)
    rows = np.column_stack([random.uniform(-1, 1, (3000, dimension)), np.arange(3000)])
    clumps = np.repeat([[-0.9], [0.9]], 10, axis=0) * (1 - 0.1 * WORLD.rank)
    targets = clumps + random.uniform(-0.05, 0.05, (20, dimension))
    has_rows, has_targets = WORLD.rank != 1, WORLD.rank != 2
    return (
        rows,
        rows[WORLD.rank // 2 :: (WORLD.size + 1) // 2] if has_rows else rows[:0],
        targets[: 20 * has_targets],
    )


@RANKS
@pytest.mark.parametrize("dimension", [2, 3])
def test_rank_gets_all_rows_within_reach_and_few_others(ranks, dimension):
    rows, mine, targets = scattered(dimension, dimension)
    found = rows_near(mine, targets, 0.15, WORLD)[:, -1]
    is_near = (cdist(rows[:, :-1], targets) <= 0.15).any(axis=1)
    assert len(set(found)) == len(found) and set(rows[is_near, -1]) <= set(found)
    assert is_near.any() == bool(len(targets))
    assert WORLD.size == 1 or len(found) < 0.2 * len(rows)


@RANKS
@pytest.mark.parametrize(("dimension", "period"), [(2, 0), (2, 2), (3, 2)])
def test_nearest_rows_are_found_from_any_guess_of_their_distance(ranks, dimension, period):
    rows, mine, targets = scattered(period, dimension)
    targets[:1] = 0.999
    shifts = np.outer([0, -period, period] if period else [0], np.eye(dimension)[0])
    lengths = np.min([cdist(targets, rows[:, :-1] + shift) for shift in shifts], axis=0)
    for reach in (1e-3, 10):
        distances, found = nearest_rows(mine, targets, reach, WORLD, shifts, count=4)
        assert distances == pytest.approx(np.sort(lengths, axis=1)[:, :4])
        assert np.array_equal(found[..., -1], lengths.argsort(axis=1)[:, :4])
