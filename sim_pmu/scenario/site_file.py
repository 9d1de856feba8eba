"""The site file that describes a scenario's feeder and instruments to the appliance."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from appliance.site.pmus import Pmu as RealPmu
from appliance.site.service import Mqtt
from drivers.errors import Fault, InputError
from sim_pmu.scenario.schema import Scenario, ServedPmu

HEADING = "# Written by phasoredge-lab, which overwrites it on each run.\n"
RECORDING = "recording"
RECORDING_QUOTA_MB = 200


def meter_topic(site: str, load: str) -> str:
    return f"meters/{site}/{load.lower()}"


def write_site(
    folder: Path, scenario: Scenario, metered_loads: Sequence[str], urls: Mapping[int, str], mqtt: Mqtt
) -> Path:
    path = folder / "site.yaml"
    if path.exists() and not path.read_bytes().startswith(HEADING.encode()):
        raise InputError(
            Fault(path, "", "the lab did not write this file and will not replace it; use --out")
        )
    exact = {} if scenario.plant.differs else {"impedance": 0, "controls": False}
    site = {
        "site": scenario.site,
        "feeder": str(scenario.feeder),
        "model_error": exact | _as_given(scenario.model_error),
        "mqtt": _as_given(mqtt),
        "estimator": _as_given(scenario.estimator),
        "publish": _as_given(scenario.publish),
        "record": {"folder": RECORDING, "quota_mb": RECORDING_QUOTA_MB},
        "loads": {"scale": scenario.loads.scale},
        "pmus": [_pmu_entry(pmu, urls) for pmu in scenario.pmus],
        "meters": [
            {"topic": meter_topic(scenario.site, load), "load": load, "error": scenario.meters.error}
            for load in metered_loads
        ],
    }
    site = {key: value for key, value in site.items() if value}
    text = yaml.safe_dump(site, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(HEADING + text, encoding="utf-8")
    return path


def _pmu_entry(pmu: ServedPmu | RealPmu, urls: Mapping[int, str]) -> dict[str, Any]:
    if isinstance(pmu, ServedPmu):
        url, channels = urls[pmu.idcode], pmu.all_channels
        pmu = RealPmu(url=url, idcode=pmu.idcode, noise=pmu.noise, bias=pmu.bias, channels=channels)
    return _as_given(pmu)


def _as_given(section: BaseModel) -> dict[str, Any]:
    """Paths become absolute, since the site file is not beside the scenario."""
    paths = {key: str(value.absolute()) for key, value in section if isinstance(value, Path)}
    return section.model_dump(mode="json", exclude_unset=True, exclude_none=True) | paths
