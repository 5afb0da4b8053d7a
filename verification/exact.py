"""Exact and published solutions, for the benchmarks and the tests."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import ellipk, wofz

#: Times and the water's centroid for examples/dam_break.toml, from Basilisk on 128 × 64 cells.
DAM_BREAK_CENTROIDS = np.array([[0.18, 0.30, 0.42, 0.54, 0.60], [0.0943, 0.1898, 0.2667, 0.3117, 0.3243]])
#: t √(2g/a) and the front over a. J. C. Martin and W. J. Moyce, Phil. Trans. R. Soc. A 244 (1952).
DAM_BREAK_FRONT = (3.33, 4.11)
#: A thousand years, in seconds.
KYR = 3.15576e10


def straining_deformation(capillary_number: float) -> float:
    """D of an inviscid 2D bubble at μQR/σ. S. Richardson, J. Fluid Mech. 33 (1968)."""
    return brentq(lambda d: d * np.sqrt(1 - d**2) * ellipk(d**2) / np.pi - capillary_number, 0, 0.8)


def marangoni_speed(radius: float, gradient: float, viscosity_sum: float) -> float:
    """Of a 2D drop in unbounded Stokes flow."""
    return -radius * gradient / (4 * viscosity_sum)


def _wave_roots(damping: float, frequency_squared: float, beta: float) -> np.ndarray:
    root = np.sqrt(damping)
    constant = (1 - 4 * beta) * damping**2 + frequency_squared
    return np.roots(
        [1, -4 * beta * root, 2 * (1 - 6 * beta) * damping, 4 * (1 - 3 * beta) * root**3, constant]
    )


def wave_amplitude(times: np.ndarray, damping: float, frequency_squared: float, beta: float) -> np.ndarray:
    """a(t)/a(0) between fluids of one kinematic viscosity. A. Prosperetti, Phys. Fluids 24 (1981).

    `damping` is νk², `frequency_squared` the inviscid ω², and `beta` is ρ₁ρ₂/(ρ₁ + ρ₂)².
    """
    roots, creep = _wave_roots(damping, frequency_squared, beta), 4 * (1 - 4 * beta) * damping**2
    total = creep / (2 * creep + frequency_squared) * wofz(1j * np.sqrt(damping * times))
    for k, z in enumerate(roots):
        weight = z / np.prod(np.delete(roots, k) - z) * frequency_squared / (z**2 - damping)
        total += weight * wofz(1j * z * np.sqrt(times))
    return (total * np.exp(-damping * times)).real


def free_wave_exponent(damping: float, frequency_squared: float) -> complex:
    """s in exp(st) for a wave on deep liquid: the root of (s + 2νk²)² + ω² = 4(νk²)^(3/2) √(s + νk²).

    `damping` is νk², and `frequency_squared` the inviscid ω².
    """
    roots = _wave_roots(damping, frequency_squared, 0.0)
    return next(z**2 - damping for z in roots if z.real < 0 and z.imag < 0)


def relaxation_time(
    k: float, weight: float, below: Sequence[tuple[float, float]], above: Sequence[tuple[float, float]] = ()
) -> float:
    """Of a small wave on an interface in Stokes flow, where `weight` is the jump of ρg.

    The layers are (thickness, viscosity), from a floor without slip up to a ceiling with slip.
    With none `above`, the surface is free.
    """
    scale = below[0][1]

    def across(layers: Sequence[tuple[float, float]]) -> np.ndarray:
        """Carries the vertical and horizontal velocity, and the normal and shear stress over μk, upwards."""
        product = np.eye(4)
        for thickness, viscosity in layers:
            m = viscosity / scale
            slopes = np.array([[0, -1, 0, 0], [1, 0, 0, 1 / m], [0, 0, 0, -1], [0, 4 * m, 1, 0]])
            product = expm(k * thickness * slopes) @ product
        return product

    # The floor's two stresses are unknown. The wave's weight makes the normal stress jump by one.
    lower, upper = across(below)[:, 2:], across(above)[[0, 3] if above else [2, 3]]
    stresses = np.linalg.solve(upper @ lower, -upper[:, 2])
    return -scale * k / (weight * (lower @ stresses)[0])


def topography_kyr(has_void: bool) -> float:
    """The relaxation time of examples/relaxing_topography.toml, under its soft layer or under a void."""
    mantle, soft_layer = ((600e3, 1e21), (100e3, 1e23)), () if has_void else ((100e3, 1e18),)
    return relaxation_time(np.pi / 1400e3, 3300 * 10, mantle, soft_layer) / KYR


def couette_torque(viscosity: float, rate: float, inner: float, outer: float) -> float:
    """On each unit of length of a cylinder that turns at `rate` within a fixed one, given their radii."""
    return -4 * np.pi * viscosity * rate * inner**2 * outer**2 / (outer**2 - inner**2)


def lamb_frequency(
    radius: float, surface_tension: float, outer_density: float, inner_density: float
) -> float:
    """Of a spherical drop's lowest mode, in cycles."""
    return np.sqrt(24 * surface_tension / ((3 * inner_density + 2 * outer_density) * radius**3)) / (2 * np.pi)


def two_layer_wall_stress(level: float, lower: float, upper: float) -> float:
    """On the lower wall of the channel below. It is also the height at which the stress is zero."""
    return (level**2 / lower + (1 - level**2) / upper) / (2 * (level / lower + (1 - level) / upper))


def two_layer_velocity(y: np.ndarray, level: float, lower: float, upper: float) -> np.ndarray:
    """Between walls at 0 and 1 under a unit force, for the viscosities `lower` and `upper`."""
    stress_free = two_layer_wall_stress(level, lower, upper)
    return np.where(
        y < level, (stress_free * y - y**2 / 2) / lower, (stress_free * (y - 1) - (y**2 - 1) / 2) / upper
    )


def cap_height(area: float, degrees: float) -> float:
    angle = np.radians(degrees)
    return (1 - np.cos(angle)) * np.sqrt(area / (angle - np.sin(angle) * np.cos(angle)))


def moore_speed(diameter: float, density: float, viscosity: float, surface_tension: float, g: float) -> float:
    """The rise speed of a clean, slightly flattened bubble. D. W. Moore, J. Fluid Mech. 23 (1965).

    An infinite `surface_tension` gives his law for a sphere. G and H are the fits of E. Loth,
    Int. J. Multiphase Flow 34 (2008), and the aspect ratio χ follows from Moore's We(χ).
    """

    def weber(chi: float) -> float:
        root = np.sqrt(chi**2 - 1)
        return 4 * chi ** (-4 / 3) * (chi**3 + chi - 2) * (chi**2 * np.arccos(1 / chi) - root) ** 2 / root**6

    def excess_drag(speed: float) -> float:
        we, re = density * speed**2 * diameter / surface_tension, density * speed * diameter / viscosity
        chi = brentq(lambda each: weber(each) - we, 1 + 1e-6, 4) if we > 1e-3 else 1.0
        big_g = 0.1287 + 0.4256 * chi + 0.4466 * chi**2
        big_h = 0.8886 + 0.5693 * chi - 0.4563 * chi**2
        return 48 / re * big_g * (1 - 2.21 * big_h / np.sqrt(re)) - 4 * g * diameter / (3 * speed**2)

    potential_speed = density * g * diameter**2 / (36 * viscosity)
    return brentq(excess_drag, potential_speed / 2, 1.3 * potential_speed)


def capillary_height(half_width: float, surface_tension: float, degrees: float, weight: float) -> float:
    """The mean one between two plates. `weight` is Δρ g."""
    return surface_tension * np.cos(np.radians(degrees)) / (weight * half_width)


def tap_drop_volume(radius: float, surface_tension: float, weight: float) -> float:
    """Tate's law, with the factor that W. D. Harkins and F. E. Brown measured, J. Am. Chem. Soc. 41 (1919).

    The fit is that of J. L. Lando and H. T. Oakley, J. Colloid Interface Sci. 25 (1967).
    """

    def excess(ratio: float) -> float:
        return (
            weight * (radius / ratio) ** 2 / ratio * (0.14782 + 0.27896 * ratio - 0.166 * ratio**2)
            - surface_tension
        )

    return (radius / brentq(excess, 0.3, 1.2)) ** 3


def orifice_bubble_volume(
    radius: float, rate: float, surface_tension: float, density: float, g: float
) -> float:
    """H. N. Oguz and A. Prosperetti, J. Fluid Mech. 257 (1993): Fritz's volume, growing as Q^(6/5)."""
    critical = np.pi * (16 / (3 * g**2)) ** (1 / 6) * (surface_tension * radius / density) ** (5 / 6)
    return 2 * np.pi * radius * surface_tension / (density * g) * max(rate / critical, 1) ** 1.2


def crater_depth(diameter: float, speed: float, g: float) -> float:
    """Of the half sphere that holds all of a drop's kinetic energy against gravity.

    H. C. Pumphrey and P. A. Elmore, J. Fluid Mech. 220 (1990).
    """
    return diameter * (speed**2 / (3 * g * diameter)) ** 0.25


def levich_ratio(viscosity_ratio: float, retardation: float) -> float:
    """A drop's speed over that of a clean one. V. G. Levich, Physicochemical Hydrodynamics (1962)."""
    clean, contaminated = (
        (1 + each) / (2 + 3 * each) for each in (viscosity_ratio, viscosity_ratio + retardation)
    )
    return contaminated / clean


def rigid_sphere_speed(diameter: float, buoyancy: float, kinematic_viscosity: float) -> float:
    """With the drag of L. Schiller and A. Naumann, Z. Ver. Dtsch. Ing. 77 (1933). `buoyancy` is g Δρ/ρ."""
    stokes = buoyancy * diameter**2 / (18 * kinematic_viscosity)
    return brentq(
        lambda u: u * (1 + 0.15 * (u * diameter / kinematic_viscosity) ** 0.687) - stokes, 0, stokes
    )


def thermocapillary_speed(
    radius: float, gradient: float, viscosities: tuple[float, float], ratio: float
) -> float:
    """For this far gradient of σ, and inner over outer conductivity. N. O. Young, J. S. Goldstein and
    M. J. Block, J. Fluid Mech. 6 (1959)."""
    return -2 * gradient * radius / ((2 * viscosities[0] + 3 * viscosities[1]) * (2 + ratio))


def bubble_sherwood_number(reynolds: float, peclet: float) -> float:
    """Of a clean spherical bubble. F. Takemura and A. Yabe, Chem. Eng. Sci. 53 (1998)."""
    mobility = 1 - 2 / 3 / (1 + 0.09 * reynolds ** (2 / 3)) ** 0.75
    return 2 * np.sqrt(mobility / np.pi) * (2.5 + np.sqrt(peclet))


def amount_through_deep_layers(time: float, diffusivities: tuple[float, float], partition: float) -> float:
    """What has crossed a unit of area from an inner layer that held a unit concentration."""
    outer, inner = np.sqrt(diffusivities)
    return 2 * inner / (partition * inner + outer) * outer * np.sqrt(time / np.pi)


def layered_profile(
    heights: np.ndarray, interface: float, outer: Callable[..., np.ndarray], inner: Callable[..., np.ndarray]
) -> np.ndarray:
    """Under a unit force between walls at 0 and 1, with the inner fluid below, from each one's viscosity."""
    y = np.linspace(0, 1, 40_001)
    middles, rates = (y[1:] + y[:-1]) / 2, np.geomspace(1e-12, 1e4, 40_001)

    def profile(crest: float) -> np.ndarray:
        above, below = (np.interp(abs(crest - middles), law(rates) * rates, rates) for law in (outer, inner))
        slopes = np.sign(crest - middles) * np.where(middles < interface, below, above)
        return np.append(0, np.cumsum(slopes * np.diff(y)))

    return np.interp(heights, y, profile(brentq(lambda crest: profile(crest)[-1], 0, 1)))
