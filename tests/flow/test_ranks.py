"""How the ranks share a step, and that its result does not depend on them."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

from firedrake_cutfem import Adapt, Case, FlowProblem, Fluid, Simulation, Slip, backend
from firedrake_cutfem.adapt import transfer
from verification.cases import EXAMPLES, as_columns, load

WORLD = MPI.COMM_WORLD


def most_over_mean(simulation):
    """Of the cells, the band's cells and the cut cells."""
    live, owned = simulation.live, backend.owned_count(simulation.cut.mesh)
    counts = np.array(
        WORLD.allgather([owned, *(part.cells[:owned].sum() for part in (live.interface.band, live.cut))])
    )
    return counts.max(axis=0) / counts.mean(axis=0)


@pytest.mark.parallel(3)
@pytest.mark.parametrize("mesh", [["mesh.cells=[24, 48]"], ["mesh.cells=[12, 24]", "adapt.levels=2"]])
def test_case_starts_with_equal_shares_of_the_bulk_and_of_the_interface(mesh):
    case = load("rising_bubble_2d", *mesh)
    assert (most_over_mean(case.simulation()) < [1.15, 1.3, 1.3]).all()


@pytest.mark.parallel(3)
def test_own_mesh_is_partitioned_for_the_first_step_only_if_the_script_allows_it():
    problem = FlowProblem(
        fd.RectangleMesh(24, 48, 1, 2),
        outer=Fluid(1000, 10),
        inner=Fluid(100, 1),
        level_set=lambda x, t: 0.25 - fd.sqrt((x[0] - 0.5) ** 2 + (x[1] - 0.4) ** 2),
        boundaries=dict.fromkeys(range(1, 5), Slip()),
    )
    held, free = Simulation(problem), Simulation(problem, adapt=Adapt())
    assert held.live.discretisation.adapted.mesh is problem.mesh and most_over_mean(held)[2] > 2
    assert (most_over_mean(free) < [1.15, 1.3, 1.3]).all()
    assert free.diagnostics()["volume"] == pytest.approx(held.diagnostics()["volume"], rel=1e-10)


@pytest.mark.parallel(3)
def test_no_rank_searches_all_cells_though_its_points_are_everywhere(monkeypatch):
    searched, search = [], transfer.search_cells
    monkeypatch.setattr(
        transfer, "search_cells", lambda *given: searched.append(len(given[0])) or search(*given)
    )
    corners = transfer.owned_corners(fd.UnitSquareMesh(40, 40))
    points = np.random.default_rng(WORLD.rank).random((500, 2))
    located = transfer.Located(corners, points, WORLD)
    assert located.to_points(
        np.einsum("pv,pvk->pk", located.places, corners[located.cells])
    ) == pytest.approx(points)
    assert searched[0] < 1.4 * 3200 / WORLD.size


@pytest.mark.parallel(3)
@pytest.mark.parametrize(
    ("example", "cells", "step"), [("merging_bubbles", [12, 8], 0.05), ("dam_break", [16, 8], 0.01)]
)
def test_films_and_a_gas_give_the_result_of_one_rank(example, cells, step):
    def run(comm):
        settings = {"mesh.cells": cells, "time.step": step, "time.end": 3 * step}
        case = Case(EXAMPLES / f"{example}.toml", settings, comm)
        simulation = case.simulation({"snes_atol": 1e-10, "ksp_atol": 1e-11})
        columns = as_columns(list(case.run(simulation)))
        assert simulation.live.interface.films.exist or simulation.make_stepper().motion.extension.blending
        return case.options_path.stem, columns

    (preset, found), (own_preset, expected) = run(WORLD), run(MPI.COMM_SELF)
    assert (preset, own_preset) == ("fieldsplit", "direct")
    for name in ("circularity", "centroid_y", "max_speed"):
        assert found[name] == pytest.approx(expected[name], rel=1e-5, abs=1e-8)
