"""The equations of motion of the free solids, solved together with the flow.

For a given flow they are a small linear system, since Nitsche's penalty ties each solid to the fluid at its
wall. Eliminating the solids' speeds leaves the flow's own Jacobian, plus a term of low rank.
"""

from collections.abc import Iterator

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from scipy.linalg import block_diag
from scipy.optimize import nnls
from scipy.sparse import csr_array, kron, vstack

from ... import backend
from ...cut.assembly.cells import CellIntegrals
from ...cut.assembly.forms import CompiledForm, Term, assemble_vector
from ...cut.assembly.matrices import Fields
from ...cut.mesh.meshes import global_max
from ...solvers.system import Equations, LowRank
from ..discrete.boundaries import MeshBoundaries
from ..discrete.time_basis import TimeBasis
from ..forms import boundary_forces
from ..forms.phases import Instant
from ..forms.residual import joined
from ..solids.clearances import find_approaches
from ..solids.motion import SolidPath
from ..solids.rigid import in_space
from .slab import Slab
from .stage import Stage


class _Weight:
    """The mean of gravity over a solid."""

    def __init__(self, now: Instant, place: int) -> None:
        self._gravity, inside = now.coordinates.in_plane(now.gravity), now.geometry.solids[place].cut.positive
        self._comm, self._integrals = now.discretisation.comm, None
        if ufl.domain.extract_domains(self._gravity):
            measure = now.discretisation.weighted(inside.dx(degree=now.discretisation.volume_degree))
            self._integrals = CellIntegrals(inside, [1, *self._gravity], measure)

    def __call__(self) -> np.ndarray:
        if self._integrals is None:
            return in_space(np.array(list(map(float, self._gravity))))
        volume, *moments = self._comm.allreduce(self._integrals()[1].sum(axis=1))
        return in_space(np.array(moments) / (volume or 1.0))


class _SolidStage:
    """One free solid at one quadrature time. Arrays have a row for each of its free speeds."""

    def __init__(self, slab: Slab, stage: Stage, place: int) -> None:
        self._unknowns, self._stage, self.placed = slab.unknowns, stage, stage.now.geometry.solids[place]
        self._free, self._direction = self.placed.solid.free, fd.Constant(np.zeros(6))
        self.load, self.gravity = stage.loads[place], _Weight(stage.now, place)
        power = joined(boundary_forces.solid_power(stage.now, place, self._direction))
        tests = tuple(slab.unknowns.tests[field] for field in stage.values)
        with backend.geometry_held():
            self._load_by_flow = CompiledForm(ufl.derivative(power, tuple(stage.values.values()), tests))

    def _by_speeds(self) -> Iterator[float]:
        """Raise each free speed in turn, by the amount that it yields. All terms are linear in them."""
        placement = self.placed.placement
        for freedom in self._free:
            amount = abs(placement.speeds[freedom]) + 1.0
            self.placed.place(placement._replace(speeds=placement.speeds + amount * np.eye(6)[freedom]))
            yield amount
        self.placed.place(placement)

    def load_by_speeds(self) -> np.ndarray:
        """[force, speed]."""
        before = self.load()
        return np.transpose([(self.load() - before)[self._free] / amount for amount in self._by_speeds()])

    def _spatial(self, form: CompiledForm) -> np.ndarray:
        modes, cells = self._unknowns.modes, self.placed.cut.cells
        return assemble_vector(self._unknowns, [Term(form, np.eye(modes)[0], cells)]).array_r[::modes].copy()

    def flow_by_speeds(self) -> csr_array:
        """Over this rank's unknowns, for one time mode."""
        before = self._spatial(self._stage.residual)
        return csr_array(
            [(self._spatial(self._stage.residual) - before) / amount for amount in self._by_speeds()]
        )

    def load_by_flow(self) -> csr_array:
        rows = []
        for freedom in self._free:
            backend.set_constant(self._direction, np.eye(6)[freedom])
            rows.append(self._spatial(self._load_by_flow))
        return csr_array(rows)


class _FreeSolid:
    """Its unknowns are [free speed, time mode], flattened."""

    def __init__(self, slab: Slab, basis: TimeBasis, path: SolidPath, place: int) -> None:
        self._slab, self._basis, self.path, self.free = slab, basis, path, path.solid.free
        self._stages = [_SolidStage(slab, stage, place) for stage in slab.stages]

    def prepare(self) -> None:
        """Find the masses and the weights at the solid's present places."""
        solid, self._masses, self._rest = self.path.solid, [], []
        problem, density = solid.discretisation.problem, solid.given.density or 0.0
        for stage in self._stages:
            placement, gravity = stage.placed.placement, stage.gravity()
            inertia = solid.inertia if problem.axisymmetric else solid.inertia.turned(placement.orientation)
            weight = np.append(inertia.volume * gravity, np.cross(inertia.first, gravity))
            self._masses.append(density * problem.inertia * inertia.matrix / self._slab.length)
            self._rest.append(
                density * (problem.inertia * inertia.centrifugal(placement.speeds[3:]) - weight)
            )

    def residual(self) -> np.ndarray:
        basis, path = self._basis, self.path
        changes = basis.rates @ path.modes.T + np.outer(basis.past, path.start.speeds)
        defects = [
            mass @ change + rest - stage.load()
            for mass, change, rest, stage in zip(self._masses, changes, self._rest, self._stages, strict=True)
        ]
        return (np.transpose(defects)[self.free] @ basis.tests).ravel()

    def jacobian(self) -> np.ndarray:
        basis, free = self._basis, np.ix_(self.free, self.free)
        blocks = [
            np.kron(mass[free], np.outer(test, rate)) - np.kron(stage.load_by_speeds(), np.outer(test, value))
            for mass, stage, test, rate, value in zip(
                self._masses, self._stages, basis.tests, basis.rates, basis.values, strict=True
            )
        ]
        return np.sum(blocks, axis=0)

    def couplings(self) -> tuple[csr_array, csr_array]:
        """[its unknown, the flow's]: how the flow's residual depends on it, and its own on the flow."""
        moments = list(zip(self._stages, self._basis.tests, self._basis.values, strict=True))
        return (
            sum(kron(stage.flow_by_speeds(), np.outer(value, test), "csr") for stage, test, value in moments),
            sum(kron(stage.load_by_flow(), -np.outer(test, value), "csr") for stage, test, value in moments),
        )


class FreeSolids:
    """`Equations` for the flow that move the free solids of `paths`. Every method is collective.

    For each solve use `set_limits` and `around`, and then `settle` with the solution.
    """

    def __init__(
        self, slab: Slab, basis: TimeBasis, boundaries: MeshBoundaries, paths: dict[int, SolidPath]
    ) -> None:
        self._slab, self._basis, self._boundaries, self._paths = slab, basis, boundaries, paths
        self._solids = {
            k: _FreeSolid(slab, basis, path, k) for k, path in paths.items() if len(path.solid.free)
        }
        ends = np.cumsum([len(solid.free) * basis.size for solid in self._solids.values()]).tolist()
        self._places = dict(zip(self._solids, map(slice, [0, *ends], ends), strict=False))
        self._size = ends[-1]

    def lift_limits(self) -> None:
        """In place of `set_limits`, for a solve in which nothing moves."""
        self._limits, self._most = np.empty((0, self._size)), np.empty(0)

    def set_limits(self, step: float) -> None:
        """At no time of the slab may a gap close faster than would use up its room in the whole step."""
        basis, present = self._basis, self._slab.solids_at_start
        speeds = np.concatenate(
            [path.placed[k].normal_speeds() for path in self._paths.values() for k in (0, -1)]
        )
        rows, most, travel = [], [], step * global_max(abs(speeds), self._slab.unknowns.comm)
        for approach in find_approaches(self._boundaries, present, travel):
            for node, values in enumerate(basis.values):
                row, given = np.zeros(self._size), 0.0
                for place, rates in zip(approach.solids, approach.rates, strict=True):
                    if path := self._paths.get(place):
                        is_given = ~np.isin(np.arange(6), path.solid.free)
                        given += rates @ (path.stages[node].placement.speeds * is_given)
                    if place in self._solids:
                        row[self._places[place]] += np.outer(rates[self._solids[place].free], values).ravel()
                # A freedom that hardly changes the gap cannot keep it open.
                if abs(row).max() > 1e-3 * abs(approach.rates[0, :3]).max():
                    rows.append(row)
                    most.append(approach.room / step - given)
        self._limits, self._most = np.reshape(rows, (len(rows), self._size)), np.array(most)

    def around(self, flow: Equations) -> "FreeSolids":
        self._flow, self._inverse = flow, np.empty((0, 0))
        for solid in self._solids.values():
            solid.prepare()
        return self

    def settle(self, values: np.ndarray) -> None:
        """Give the solids the speeds that suit these values of the flow's unknowns."""
        slab, solids = self._slab, self._solids.values()
        slab.load_flow(slab.flow_in(slab.unknowns.scatter(values)))
        if not self._inverse.size:
            self._inverse = np.linalg.inv(block_diag(*(solid.jacobian() for solid in solids)))
        speeds = np.concatenate([solid.path.modes[solid.free].ravel() for solid in solids])
        speeds = self._within_limits(speeds - self._inverse @ np.concatenate([s.residual() for s in solids]))
        for place, solid in self._solids.items():
            solid.path.modes[solid.free] = speeds[self._places[place]].reshape(len(solid.free), -1)
            solid.path.update_speeds()

    def _within_limits(self, speeds: np.ndarray) -> np.ndarray:
        """With the least forces of contact that keep the limits. Sets `_compliance` for those that act."""
        self._compliance = inverse = self._inverse
        if (excess := self._limits @ speeds - self._most).max(initial=0) <= 0:
            return speeds
        # Lawson and Hanson's least distance problem, in the norm of the penalty, finds the limits that act.
        root = np.linalg.cholesky((inverse + inverse.T) / 2)
        rows = self._limits @ root
        sizes = np.linalg.norm(rows, axis=1)
        system = np.vstack([-rows.T / sizes, excess / sizes / (excess / sizes).max()])
        is_acting = nnls(system, np.eye(len(system))[-1])[0] > 0
        acting = self._limits[is_acting] / sizes[is_acting, None]
        response = inverse @ acting.T @ np.linalg.pinv(acting @ inverse @ acting.T, 1e-10)
        self._compliance = inverse - response @ acting @ inverse
        return speeds - response @ (excess / sizes)[is_acting]

    def residual(self, values: np.ndarray) -> PETSc.Vec:
        self.settle(values)
        return self._flow.residual(values)

    def jacobian(self, fields: Fields | None) -> PETSc.Mat:
        return self._flow.jacobian(fields)

    def low_rank(self) -> LowRank:
        pushes, pulls = zip(*(solid.couplings() for solid in self._solids.values()), strict=True)
        return LowRank(vstack(pushes, "csr"), -self._compliance, vstack(pulls, "csr"))
