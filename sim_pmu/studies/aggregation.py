"""Loads of a wanted mean and swing, put together from buildings by the integer program of Macii et al."""

import numpy as np
from scipy import optimize

from appliance.common.arrays import Bools, Floats
from drivers.errors import Fault, InputError
from sim_pmu.studies.homes import Homes

MEAN_TOLERANCE, SIGMA_TOLERANCE = 0.005, 0.02  # T₁ and T₂ of appendix A, relative to the load
HOMES_A_BUILDING = (1, 2, 4, 8)
STAGGER_S = 3600.0  # the buildings keep the day's shape in common
LARGEST_BUILDING, SPARE = 1 / 4, 4  # of the load; and how many times the load the candidates come to
CANDIDATES = (80, 2000)  # at least, at most


def fewest_buildings(means: Floats, variances: Floats, sigma: float) -> Bools | None:
    """Equation (A1) for a load of 1, to within a tenth of the least count. None if no choice will do."""
    limits = optimize.LinearConstraint(
        [means, variances / sigma**2],
        [1 - MEAN_TOLERANCE, (1 - SIGMA_TOLERANCE / sigma) ** 2],
        [1 + MEAN_TOLERANCE, (1 + SIGMA_TOLERANCE / sigma) ** 2],
    )
    ones = np.ones(len(means))
    found = optimize.milp(
        ones, constraints=limits, integrality=ones, bounds=(0, 1), options={"mip_rel_gap": 0.1}
    )
    return np.asarray(found.x > 0.5) if found.success else None


def aggregated(homes: Homes, seconds: Floats, sigma: float, rng: np.random.Generator) -> Floats:
    """One load at these times, with a mean of 1 and a standard deviation of `sigma`.

    The program counts buildings as independent, which the day's shape belies. The paper makes up for that
    by trial and error on γ. Here the sum is scaled about its mean.
    """
    usual = np.median(homes.summed(np.resize(HOMES_A_BUILDING, 40), seconds, rng, STAGGER_S).var(axis=0))
    size = sigma**2 / max(usual, sigma**2 / LARGEST_BUILDING)  # buildings of this size alone would do
    sizes = size * 2 ** rng.uniform(-2, 1, np.clip(round(SPARE / size), *CANDIDATES))
    buildings = sizes * homes.summed(np.resize(HOMES_A_BUILDING, len(sizes)), seconds, rng, STAGGER_S)
    if (chosen := fewest_buildings(buildings.mean(axis=0), buildings.var(axis=0), sigma)) is None:
        raise InputError(
            Fault("--homes", "", f"no choice of these homes gives a load that varies by {sigma:.0%}")
        )
    load = buildings[:, chosen].sum(axis=1)
    return np.asarray(1 + sigma * (load - load.mean()) / load.std())
