"""The problem of `peers._recut_and_assemble` in ngsxfem. It runs in that package's own environment."""

import json
import statistics
import sys
from time import process_time

import ngsolve as ng
import xfem
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh


def main(dimension: int, degree: int, side: int, centres: list[float]) -> None:
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    mesh = MakeStructured2DMesh(False, side, side) if dimension == 2 else MakeStructured3DMesh(False, side)
    level_set, cut = ng.GridFunction(ng.H1(mesh, order=1)), xfem.CutInfo(mesh)
    space = ng.H1(mesh, order=degree, dgjumps=True)
    (u, v), n, times = space.TnT(), ng.Normalize(ng.grad(level_set)), []
    for centre in centres:
        squares = sum((x - centre) * (x - centre) for x in (ng.x, ng.y, ng.z)[:dimension])
        xfem.InterpolateToP1(ng.sqrt(squares) - 0.4, level_set)
        start = process_time()
        cut.Update(level_set)
        active, band = cut.GetElementsOfType(xfem.HASNEG), cut.GetElementsOfType(xfem.IF)
        facets = xfem.GetFacetsWithNeighborTypes(mesh, a=active, b=band)
        dx = xfem.dCut(level_set, xfem.NEG, definedonelements=active, order=2 * degree - 2)
        ds = xfem.dCut(level_set, xfem.IF, definedonelements=band, order=2 * degree)
        matrix = xfem.RestrictedBilinearForm(
            space, element_restriction=active, facet_restriction=facets, check_unused=False
        )
        matrix += ng.grad(u) * ng.grad(v) * dx
        matrix += (20 * degree**2 * side * u * v - ng.grad(u) * n * v - ng.grad(v) * n * u) * ds
        # The patch form is ngsxfem's usual ghost penalty.
        matrix += (
            0.1 * side**2 * (u - u.Other()) * (v - v.Other()) * xfem.dFacetPatch(definedonelements=facets)
        )
        load = ng.LinearForm(space)
        load += v * xfem.dCut(level_set, xfem.NEG, definedonelements=active, order=degree)
        matrix.Assemble(), load.Assemble()
        times.append(process_time() - start)
    # The basis is hierarchical: the vertex functions add up to one.
    print(json.dumps([statistics.median(times[1:]), sum(load.vec.FV().NumPy()[: mesh.nv])]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:4]), [float(each) for each in sys.argv[4:]])
