"""The adjoint of one Crank–Nicolson step of the level set."""

import firedrake as fd
import ufl
from firedrake.petsc import PETSc

from ... import backend
from ...cut.derivatives.sensitivities import FormGradient, Sensitivities
from ...solvers.options import ADJOINT
from .. import linear
from ..transport import TransportStep, interface_weight
from .slopes import slopes


class TransportAdjoint:
    """The step solves M δφ + r = 0. With Mᵀλ = ∂J/∂φ⁺, all else gets the derivatives of -λ·(M δφ + r)."""

    def __init__(self, transport: TransportStep, sensitivities: Sensitivities) -> None:
        self._transport, self._sensitivities = transport, sensitivities
        self._increment = fd.Function(transport.band.space)
        matrix = transport.matrix.form
        equation = ufl.replace(matrix, {matrix.arguments()[1]: self._increment}) + transport.residual.form
        self._equation = FormGradient(equation, sensitivities, held=[self._increment])

    def pull_back(self, step: float, courant_number: float) -> float:
        """Take the new level set's sensitivities, and pass them on. Collective.

        The functions must be as the step has left them. Returns the derivative by `courant_number`.
        """
        transport, sensitivities, unknowns = (
            self._transport,
            self._sensitivities,
            self._transport.band.unknowns,
        )
        transport.set_step(step, courant_number)
        sensitivities.add(transport.old, sensitivities.of(transport.new))
        load = unknowns.create_vector()
        load.array[:] = unknowns.pack([sensitivities.take_whole(transport.new)])
        if not load.norm():
            return 0.0
        matrix = transport.matrix.assemble(unknowns)
        (multiplier,) = linear.solve(matrix.transpose(PETSc.Mat()), [load], f"{ADJOINT}levelset_")
        matrix.destroy()
        backend.assign_with_halo(self._increment, backend.read(transport.new) - backend.read(transport.old))
        self._equation.add(-unknowns.unpack(multiplier)[0])
        degree = transport.band.space.ufl_element().degree()
        (weight_slope,) = slopes(lambda number: interface_weight(number, degree), courant_number)
        by_weight, by_rate = map(
            sensitivities.take_number, (transport.interface_weight, transport.crossing_rate)
        )
        return float(by_weight * weight_slope + by_rate / step)
