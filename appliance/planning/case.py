"""What a plan starts from: the feeder, what already watches it, and what is assumed of both."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from appliance.common.arrays import Complexes
from appliance.estimation import BALANCED_SIGMA, Channels
from appliance.grid.feeder import Feeder
from appliance.grid.loading import load_feeder
from appliance.grid.probes import find_load
from appliance.planning.spots import channels_at
from appliance.site.binding import bind
from appliance.site.document import Document
from appliance.site.estimator import Estimator
from appliance.site.loading import load_site
from appliance.site.loads import LoadModel
from appliance.site.pmus import Pmu
from appliance.site.schema import Site


class Device(NamedTuple):
    """A PMU that might be bought. Its errors are as in the site file."""

    noise: float = Pmu.model_fields["noise"].default
    bias: float = Pmu.model_fields["bias"].default
    currents: bool = True


# PASE, section V-C: P and Q are each off by 30 % of |S|. How long such an error lasts is not
# printed; in sums of the REDD homes its correlation falls to 1/e in about half an hour.
PAPER_LOADS = LoadModel(
    slow_sigma=0.3, slow_s=1800, across=1, common_sigma=0, fast_sigma=1e-6, unbalance_sigma=0
)
PAPER_DEVICE = Device(noise=0.01, bias=0, currents=False)
PAPER_STEP_S = 6.0


@dataclass(frozen=True)
class Case:
    feeder: Feeder
    typical: Complexes  # each load's power
    model: LoadModel = field(default_factory=LoadModel)
    installed: Channels = field(default_factory=lambda: channels_at([], 0, 0))
    meter_errors: Mapping[int, float] = field(default_factory=dict)  # by load
    meter_interval_s: float = 900.0
    step_s: float = 1 / Estimator().rate_hz  # between frames
    running_s: float = 86_400.0  # how long the filter has been running
    source_unbalance: float = BALANCED_SIGMA  # σ of each part of the negative and zero sequences, relative
    fixed_source: bool = False  # its voltage and angle are known, as in the papers
    unloaded: bool = False  # linearise with no load drawn, as PASE's equation (16) does
    impedance_sigma: float = 0.0  # a site's `model_error`


def read_case(path: Path, paper: bool = False) -> Case:
    """From a feeder's file or a site's, of which `paper` takes only the feeder. Raises InputError."""
    site = load_site(path) if path.suffix.lower() in (".yaml", ".yml") else None
    feeder = load_feeder(site.value.feeder if site else path)
    if paper:
        return paper_case(feeder)
    if site and site.value.sensors:
        logging.warning("the site's sensors are not counted, so the errors may be smaller than planned")
    return site_case(site, feeder) if site else feeder_case(feeder)


def feeder_case(feeder: Feeder) -> Case:
    """The appliance's own assumptions, with an exact model, nameplate loads and nothing installed."""
    return Case(feeder, feeder.nameplate)


def site_case(site: Document[Site], feeder: Feeder) -> Case:
    """Raises InputError."""
    bound = bind(site, feeder)
    errors = {find_load(feeder, meter.load): meter.error for meter in site.value.meters if meter.load}
    if unnamed := [meter.error for meter in site.value.meters if not meter.load]:
        errors = dict.fromkeys(range(len(feeder.loads)), max(unnamed)) | errors
    return Case(
        feeder,
        bound.forecast.typical,
        bound.load_model,
        bound.problem.channels,
        errors,
        step_s=1 / site.value.estimator.rate_hz,
        impedance_sigma=site.value.model_error.impedance * bound.problem.method.doubts_model,
    )


def paper_case(feeder: Feeder, model: LoadModel = PAPER_LOADS) -> Case:
    """The theory of Carquex, Rosenberg and Bhattacharya. Their PMU is `PAPER_DEVICE`."""
    return Case(feeder, feeder.nameplate, model, step_s=PAPER_STEP_S, fixed_source=True, unloaded=True)
