"""What the mass that changes fluids takes along."""

from collections.abc import Iterator

import firedrake as fd
import numpy as np

from ...cut.assembly.forms import CompiledForm
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..stepping.slab import Slab
from .present import NodalIntegrals, volume_name


class CrossingAmounts:
    """Each fluid's volume and scalars. Their equations need no term for these, but their accounts do."""

    def __init__(self, discretisation: Discretisation, basis: TimeBasis, slab: Slab) -> None:
        problem, test = discretisation.problem, fd.TestFunction(discretisation.scalar_space)
        self._slab = slab
        #: The integral for each time and value, and its factor by the name of each amount that it changes.
        self._terms: list[tuple[CompiledForm, dict[str, float]]] = []
        for weight, stage in zip(basis.weights, slab.stages, strict=True):
            geometry, masses = stage.now.geometry, stage.now.interface.times(stage.now.geometry.mass_flux)
            volumes = {side: side.sign * weight / problem.density(side) for side in problem.fluids}
            self._terms.append((CompiledForm(test * masses), {volume_name(s): v for s, v in volumes.items()}))
            for field in discretisation.transported_fields:
                factor = volumes[field.subdomain] * problem.medium(field.quantity, field.subdomain).capacity
                form = CompiledForm(geometry.transported[field.name] * test * masses)
                self._terms.append((form, {field.name: factor}))

    def gains(self, integrals: NodalIntegrals) -> Iterator[tuple[str, np.ndarray]]:
        """Parts of what the slab brings to each node, at the values that the geometries hold. Collective."""
        for form, factors in self._terms:
            amounts = self._slab.length * integrals(form)
            yield from ((name, factor * amounts) for name, factor in factors.items())
