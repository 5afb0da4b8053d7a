"""The cut layer's examples, against their exact solutions."""

import numpy as np
import pytest

from examples import cantilever, cut_multigrid, laplace_beltrami, poisson_cut_dg, stokes_two_spheres


@pytest.mark.parametrize(
    ("meshes", "degree", "dimension"),
    [((10, 20), 1, 2), ((10, 20, 40), 2, 2), ((6, 12), 1, 3)],
)
def test_discontinuous_elements(meshes, degree, dimension):
    assert poisson_cut_dg.main(meshes, degree, dimension) > degree + 0.8


@pytest.mark.parametrize(("meshes", "degree"), [((12, 24), 1), ((8, 12), 2)])
def test_equation_on_a_torus(meshes, degree):
    assert laplace_beltrami.main(meshes, degree) > degree + 0.75


@pytest.mark.parametrize(("meshes", "dimension"), [((10, 20), 2), ((8, 11), 3)])
def test_stokes_flow_around_two_spheres(meshes, dimension):
    assert (stokes_two_spheres.main(meshes, dimension) > [2.8, 1.9]).all()


@pytest.mark.parametrize("is_elastic", [False, True])
def test_multigrid(is_elastic):
    iterations, errors = cut_multigrid.main((12, 24), is_elastic)
    assert iterations.max() <= min(iterations.min() + 2, 10) and (errors[0] > 3.5 * errors[1]).all()


def test_cantilever_gets_stiffer_than_a_plain_beam(tmp_path):
    compliance, volume = cantilever.main(24, 15, tmp_path / "shape.png").T
    # Timoshenko's beam of the same volume, in plane strain, with the force 1/8.
    beam = (2**3 / (3 * 2.6 / 0.91 * 0.5**3 / 12) + 1.2 * 2 / 0.5) / 8**2
    assert compliance[-1] < 0.3 * beam < compliance[0] and np.ptp(volume) < 1e-9
    assert (tmp_path / "shape.png").stat().st_size > 5000
