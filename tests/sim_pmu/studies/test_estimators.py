"""The baselines, and the parts that stand between the appliance's estimators and the truth."""

import numpy as np
import pytest

from appliance.estimation.kalman.ekf import KalmanFilter
from appliance.estimation.model.linearisation import by_jacobian
from appliance.planning.spots import spot_at
from sim_pmu.studies.estimators import PaperFilter, by_sigma_points, least_squares, method, random_members
from sim_pmu.studies.feeders import BUNDLED, BUS33, model_of, true_volts
from sim_pmu.studies.homes import step_times
from sim_pmu.studies.setting import Readings, fitted_model
from sim_pmu.studies.substations import twenty_nodes, with_wind_and_solar
from sim_pmu.studies.voltage_states import VoltageModel, shared_change, snapshot


@pytest.fixture(scope="module")
def day(homes):
    return twenty_nodes(homes, step_times(12, 900), np.random.default_rng(0))


def test_one_phase_of_the_33_bus_feeder_has_the_voltages_of_all_three():
    one, three = model_of(BUS33), model_of(BUNDLED / "bus33.dss")
    whole = true_volts(three, three.nameplate[None])[0, [three.node_index[node] for node in one.nodes]]
    assert (len(one.nodes), len(one.loads)) == (33, 32)
    assert true_volts(one, one.nameplate[None])[0] == pytest.approx(whole, rel=1e-5)


def test_the_fit_recovers_the_variance_and_the_memory_of_the_loads():
    rng, forecast, walk = np.random.default_rng(0), np.array([100, 400j]), [np.zeros(2)]
    for draw in rng.normal(size=(20_000, 2, 2)) @ [1, 0.5j]:
        walk.append(0.8 * walk[-1] + 0.6 * draw)
    model = fitted_model(forecast, forecast * (1 + 2 * np.array(walk) / abs(forecast) ** 0.5), 6)
    assert (model.fast_sigma, model.across, model.fast_s) == pytest.approx(
        (2, 0.5, -6 / np.log(0.8)), rel=0.05
    )


def test_meters_carried_through_the_transformers_add_up_to_what_opendss_sends_down_the_line(day):
    feeder, first = day.setting.point.space.feeder, len(day.setting.sensors)
    loads = np.array([each.values[first:] for each in day.readings]).view(complex)
    volts = [
        day.setting.point.flow.solve(
            day.setting.point.space.cases(
                each, np.zeros((day.setting.point.space.size, 1)), day.setting.point.network.live_legs
            )
        )
        for each in loads
    ]
    carried, true = (day.setting.exact(each)[:, :2].mean(axis=0) for each in (np.hstack(volts).T, day.volts))
    assert len(feeder.nodes) == 60
    assert carried == pytest.approx(true, rel=0.003)  # the transformers take 0.6 % of P and 7 % of Q


def test_wls_and_each_filter_agree_on_a_first_reading(day):
    wls, ekf = least_squares(day.setting, day.readings[0]), method(method="ekf")
    forecast = day.setting.point.solve(np.zeros((day.setting.point.space.size, 1)))[:, 0]
    assert abs(wls - day.volts[0]).max() < 0.2 * abs(forecast - day.volts[0]).max()
    for each in ekf, ekf._replace(linearise=by_sigma_points), random_members(600, 0):
        assert PaperFilter(day.setting, each)(day.readings[0]) == pytest.approx(wls, rel=5e-5)


def test_wls_finds_the_wind_and_the_sun_behind_the_meters(homes):
    day = with_wind_and_solar(BUS33, homes, step_times(4, 900) + 43_200, np.random.default_rng(0))
    feeder = day.setting.point.space.feeder
    assert feeder.rating_kva.sum() == pytest.approx(feeder.nameplate.real.sum() * 1350 / 3490)
    assert day.setting.point.forecast[feeder.rating_kva > 0].real.sum() < 0.5 * 280  # of 2 × 140 kW
    assert least_squares(day.setting, day.readings[0]) == pytest.approx(day.volts[0], rel=1e-3)


def test_sigma_points_give_the_jacobians_slopes(day):
    space = day.setting.point.space
    prior = KalmanFilter.start(np.zeros(space.size), space.prior())
    exact = day.setting.by_slopes(by_jacobian(day.setting.point, prior), day.readings[0])
    sampled = day.setting.by_samples(by_sigma_points, prior, day.readings[0])
    assert sampled.rows[:6, space.fast] == pytest.approx(exact.rows[:6, space.fast], abs=0.01)


def test_exact_readings_leave_no_innovation_at_their_own_state(day):
    setting, point = day.setting, day.setting.point
    state = np.random.default_rng(0).normal(0, 0.3, point.space.size)
    linear = by_jacobian(point, KalmanFilter.start(state, point.space.prior()))
    values = np.append(setting.exact(linear.volts[None]), point.demand(state).view(float))
    measurement = setting.by_slopes(linear, day.readings[0]._replace(values=values))
    assert measurement.whitened(state)[1] == pytest.approx(0, abs=1e-6)
    assert measurement.names[6:9] == ["1.+", *2 * [point.space.feeder.loads[0]]]


def test_wls_on_voltage_states_finds_opendsss_solution_from_exact_loads():
    feeder = model_of(BUS33)
    model, volts = (
        VoltageModel(feeder, [], [spot_at(feeder, "18")]),
        true_volts(feeder, feeder.nameplate[None])[0],
    )
    values = np.concatenate([feeder.nameplate.view(float), [1], volts[17:18].view(float)])
    assert snapshot(model, Readings(values, 0.01 * abs(values))) == pytest.approx(volts, rel=1e-5)


def test_a_change_is_shared_by_variance_among_the_loads_of_its_own_feeder():
    variance, head, lateral = np.array([1.0, 3, 2, 2]), [1.0, 1, 1, 1], [0.0, 0, 1, 1]
    alone = shared_change(Readings(np.array([16.0]), np.array([1e-6])), np.array([head]), variance)
    both = shared_change(
        Readings(np.array([16.0, -4]), np.full(2, 1e-6)), np.array([head, lateral]), variance
    )
    assert alone == pytest.approx([2, 6, 4, 4])
    assert both == pytest.approx([5, 15, -2, -2])
