"""The choices that the method leaves open. docs/method.md explains each."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, ValidationError, model_validator

from ...support.validation import Choice, Count, Integer, NonNegative, Positive, Settings, explain

#: The defaults that depend on the element pair: for P1-iso-P2, and for Taylor–Hood.
PAIR_DEPENDENT = {
    "velocity_degree": (None, 2),
    # With the interface penalty, enough to keep the viscous terms coercive on slivers.
    "velocity_ghost_penalty": (0.05, 0.02),
    "curvature_facet_penalty": (4e-6, 1e-6),
    "curvature_normal_penalty": (4e-6, 1e-6),
}


class MethodSettings(Settings):
    elsewhere: ClassVar[dict[str, str]] = {"time_degree": "it is the key 'degree' of the table [time]"}

    elements: Annotated[Literal["auto", "p1-iso-p2", "taylor-hood"], Choice] = "auto"
    velocity_degree: Annotated[Integer, Field(ge=2, le=3)] | None = None
    time_quadrature: Annotated[Literal["trapezoidal", "simpson", "lobatto"], Choice] | None = None
    pressure_form: Annotated[Literal["b1", "b2"], Choice] = "b2"
    nitsche: Annotated[Literal["symmetric", "non-symmetric"], Choice] = "symmetric"
    weights: Annotated[Literal["viscosity", "density", "cut"], Choice] = "viscosity"
    interface_penalty: NonNegative = 60.0
    interface_cut_penalty: NonNegative = 4.0
    wall_penalty: NonNegative = 1.0
    wall_facet_penalty: NonNegative = 10.0
    velocity_ghost_penalty: Positive | None = None
    pressure_ghost_penalty: Positive = 0.001
    ghost_scaling: Annotated[Literal["inertial", "viscous"], Choice] = "inertial"
    convection_stabilisation: NonNegative = 1.0
    surface_force: Annotated[Literal["normal-curvature", "curvature-vector", "laplace-beltrami"], Choice] = (
        "normal-curvature"
    )
    curvature_facet_penalty: NonNegative | None = None
    curvature_normal_penalty: NonNegative | None = None
    redistancing: Annotated[Literal["closest-point", "sussman-fatemi"], Choice] = "closest-point"
    redistancing_tolerance: NonNegative = 0.05
    coupling_tolerance: Positive | None = None
    coupling_iterations: Count = 10
    conserve_volume: bool = True

    @model_validator(mode="after")
    def _degree_needs_taylor_hood(self) -> "MethodSettings":
        if self.velocity_degree and self.elements != "taylor-hood":
            raise ValueError("velocity_degree needs elements = 'taylor-hood'")
        return self


class Method(MethodSettings):
    """The choices of the discretisation. docs/method.md gives their defaults and formulas.

    Args:
        time_degree: The polynomial degree in time: 0, 1 or 2.
        elements: "p1-iso-p2", "taylor-hood", or "auto" to let the simulation choose as a case file does.
        velocity_degree: 2 or 3, for Taylor-Hood elements.
        time_quadrature: "trapezoidal", "simpson" or "lobatto".
        pressure_form: "b2", with the pressure's gradient, or "b1", with the velocity's divergence.
        nitsche: "symmetric" or "non-symmetric".
        weights: What weights the averages on the interface: "viscosity", "density" or "cut".
        interface_penalty, interface_cut_penalty: Nitsche's penalties on the interface.
        wall_penalty, wall_facet_penalty: Nitsche's penalties on walls.
        velocity_ghost_penalty, pressure_ghost_penalty: The factors of the ghost penalties.
        ghost_scaling: Whether penalties grow with inertia ("inertial") or not ("viscous").
        convection_stabilisation: The factor of the streamline diffusion.
        surface_force: "normal-curvature", "curvature-vector" or "laplace-beltrami".
        curvature_facet_penalty, curvature_normal_penalty: The stabilisation of the curvature.
        redistancing: "closest-point" or "sussman-fatemi".
        redistancing_tolerance: How far the level set's slope may drift before it is redistanced.
        coupling_tolerance: How far, in cells, the interface may end from where a slab assumed it.
        coupling_iterations: The most times that a slab is solved.
        conserve_volume: Whether each body's volume is restored after each step.

    Example:
        Simulation(problem, Method(elements="taylor-hood", time_degree=1))
    """

    # A script works with the simulation's spaces, so these change only if it asks for that.
    elements: Annotated[Literal["auto", "p1-iso-p2", "taylor-hood"], Choice] = "p1-iso-p2"
    time_degree: Annotated[Integer, Field(ge=0, le=2)] = 1

    def __init__(self, **choices: Any) -> None:
        try:
            super().__init__(**choices)
        except ValidationError as error:
            raise explain(error) from None
        dependent_defaults: dict[str, Any] = {
            "time_quadrature": (None, "simpson", "lobatto")[self.time_degree],
            "coupling_tolerance": 0.01 if self.time_degree else 0.05,
        }
        if self.elements != "auto":
            is_curved = self.elements == "taylor-hood"
            dependent_defaults |= {key: defaults[is_curved] for key, defaults in PAIR_DEPENDENT.items()}
        vars(self).update(
            {key: default for key, default in dependent_defaults.items() if vars(self)[key] is None}
        )

    @model_validator(mode="after")
    def _quadrature_matches_degree(self) -> "Method":
        allowed = {0: (), 1: ("trapezoidal", "simpson", "lobatto"), 2: ("lobatto",)}[self.time_degree]
        if self.time_quadrature and self.time_quadrature not in allowed:
            raise ValueError(
                f"time_quadrature = '{self.time_quadrature}' does not suit the time degree "
                f"{self.time_degree}; leave it out to get a matching rule"
            )
        return self


class ChosenMethod(Method):
    """A method whose element pair the user has left open. A checkpoint's pair takes the place of its own."""

    @classmethod
    def of(cls, method: Method, elements: str) -> "ChosenMethod":
        """With the choices that were given to `method`, and the defaults of `elements`."""
        choices: dict[str, Any] = method.model_dump(exclude_unset=True) | {"elements": elements}
        return cls(**choices)
