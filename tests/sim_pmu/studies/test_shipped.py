"""A study's readings reach the pipeline whole, and each step is scored on the state that they led to."""

import numpy as np
import pytest

from appliance.planning.spots import spot_at
from appliance.site.loads import LoadModel
from sim_pmu.studies.feeders import BUS33, model_of, true_volts
from sim_pmu.studies.homes import step_times
from sim_pmu.studies.setting import Readings, Setting, operating_point
from sim_pmu.studies.shipped import outputs, published
from sim_pmu.studies.substations import twenty_nodes


@pytest.fixture(scope="module")
def day(homes):
    return twenty_nodes(homes, step_times(4, 900), np.random.default_rng(0))


@pytest.mark.parametrize("step_s", [6, 600])
def test_each_frame_shows_in_its_own_step(step_s):
    feeder = model_of(BUS33)
    volts = true_volts(feeder, np.outer([1.1, 0.9, 1.05, 0.95], feeder.nameplate))
    spots = [spot_at(feeder, bus) for bus in ("1", "18", "33")]
    setting = Setting(operating_point(feeder, feeder.nameplate, LoadModel()), step_s, spots, 1e-4)
    found = published(setting, [Readings(values, 0 * values) for values in setting.exact(volts)])
    assert abs(found.volts - volts).max() < 0.5 * abs(np.diff(volts, axis=0)).max(axis=1).min()


def test_each_meter_reading_shows_in_its_own_step(day):
    metered = np.array([each.values[len(day.setting.sensors) :] for each in day.readings]).view(complex)
    found = published(day.setting, day.readings)
    assert np.linalg.norm(found.power - metered) < 0.2 * np.linalg.norm(np.diff(metered, axis=0))


def test_the_pipeline_names_a_wrong_flow_and_refuses_no_message(day):
    factors = np.where(np.arange(len(day.readings[0].values)) < 2, 3, 1)
    spoiled = [each._replace(values=each.values * factors) for each in day.readings[2:]]
    events = [o for o in outputs(day.setting, day.readings[:2] + spoiled) if o["type"] == "event"]
    assert [(event["kind"], event["subject"]) for event in events] == [("suspect", "sensor/Line.1_2")]
