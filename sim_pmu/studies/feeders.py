"""The feeders that studies run on: as the estimators model them, and as OpenDSS solves them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.estimation import MAX_DENSE_STATES, StateSpace
from appliance.grid.feeder import Feeder
from appliance.grid.loading import load_feeder
from appliance.site.binding import load_statistics
from appliance.site.loads import LoadModel
from drivers.errors import Fault, InputError
from sim_pmu.scenario.loading import SHIPPED
from sim_pmu.world.plant import Plant

BUNDLED = SHIPPED / "feeders"
BUS33 = BUNDLED / "bus33-one-phase.dss"
KW_A_HOME = 4.5  # PASE's: ten homes make the 45 kW at bus 11


def model_of(path: Path) -> Feeder:
    """Loads draw constant power, as in all the papers and in the plant."""
    feeder = load_feeder(path)
    ones = np.ones(len(feeder.legs))
    power = np.outer([0, 0, 1], ones)
    legs = replace(feeder.legs, zip_p=power, zip_q=power, lowest_pu=0.7 * ones, highest_pu=1.3 * ones)
    return replace(feeder, legs=legs)


def true_volts(
    feeder: Feeder, power: Complexes, source: Floats | None = None, plant: Path | None = None
) -> Complexes:
    """Step × node, for step × load. The plant may hold more than the model, but has its nodes and loads."""
    solver = Plant(plant or feeder.path)
    order = [feeder.load_index[name] for name in solver.loads]
    probes, volts = [solver.voltage_probe(node) for node in feeder.nodes], []
    for demand, level in zip(power, np.ones(len(power)) if source is None else source, strict=True):
        solver.solve(demand[order], level)
        volts.append([probe() for probe in probes])
    return np.array(volts)


def rms_error(feeder: Feeder, errors: Complexes) -> float:
    """Of the voltage phasors over all steps and nodes, in thousandths per unit: PASE's ARMSEV."""
    return 1e3 * float(np.sqrt(np.mean(abs(errors / feeder.base_v) ** 2)))


def checked_names(paths: Sequence[Path]) -> dict[str, Path]:
    """The user's feeders, by the names that tables give them. Raises InputError."""
    names: dict[str, Path] = {}
    for path in dict.fromkeys(path.absolute() for path in paths):
        feeder = load_feeder(path)
        if feeder.rating_kva.any() or not (feeder.nameplate.real > 0).any():
            raise InputError(
                Fault(path, "", "a study takes loads that draw power, and no generators or storage")
            )
        if (
            states := StateSpace(feeder, feeder.nameplate, load_statistics(LoadModel()), np.empty(0)).size
        ) > MAX_DENSE_STATES:
            raise InputError(
                Fault(path, "", f"has {states:,} states; a study takes up to {MAX_DENSE_STATES:,}")
            )
        name = re.sub(r"[^\w.-]", "_", path.stem, flags=re.ASCII)
        names[f"{name}-{len(names) + 1}" if name in names else name] = path
    return names


def refuse_feeders(paths: Sequence[Path]) -> None:
    if paths:
        raise InputError(Fault("--feeder", "", "this study runs on the bundled 33-bus feeder alone"))
