"""The mathematics: arrays in, arrays out. Nothing here knows of bytes, topics or clocks.

This module is all that the outside imports. Each room below uses only those listed after it:

    tracking/      the frame step: FOPC, or weighted least squares
    kalman/        the cycle, and its filters: EnKF, EKF and low rank
    detection/     the likelihood-ratio test, its hypotheses and their priors
    measurements/  phasors, meters and SCADA points, each as z = H x + v
    model/         the state, the positions in time, and the linearised power flow
"""

from appliance.estimation.detection.disturbances import Disturbance
from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses, Hypothesis, explain, scores
from appliance.estimation.detection.missing_load import MissingLoad
from appliance.estimation.detection.suspects import Diagnosis, Symptom
from appliance.estimation.detection.table import Table, Verdict
from appliance.estimation.estimator import Estimate, Estimator
from appliance.estimation.findings import Finding, Moved, Noisy, Outage, Rephased, Restarted, Standing
from appliance.estimation.kalman.cycle import Problem
from appliance.estimation.kalman.ekf import KalmanFilter
from appliance.estimation.kalman.enkf import StochasticEnkf
from appliance.estimation.kalman.filter import Filter
from appliance.estimation.kalman.low_rank import LowRankFilter
from appliance.estimation.kalman.methods import MAX_DENSE_STATES, Method, choose_method
from appliance.estimation.kalman.process_noise import ProcessNoise
from appliance.estimation.kalman.projection_statistics import SuccessiveInnovations
from appliance.estimation.kalman.time_differencing import differenced
from appliance.estimation.measurements.mailbox import Mailbox
from appliance.estimation.measurements.measurement import Measurement, Rows
from appliance.estimation.measurements.meter_voltages import Pools
from appliance.estimation.measurements.meters import LoadReading, meter_measurements, through_transformer
from appliance.estimation.measurements.phasors import (
    VOLTAGE_FLOOR,
    Channels,
    nominal_reading,
    phasor_model,
    rotation,
)
from appliance.estimation.measurements.rounds import VoltageReading
from appliance.estimation.measurements.scada import (
    SENSOR_LIFE_S,
    Sensor,
    SensorReading,
    sensor_rows,
    sensor_values,
)
from appliance.estimation.model.algebra import as_real, inverse, whitener
from appliance.estimation.model.covariance import Covariance, Gaussian, Transition, variance_along
from appliance.estimation.model.knowledge import Knowledge
from appliance.estimation.model.linearisation import Linearisation, OperatingPoint, Regression, by_jacobian
from appliance.estimation.model.parameters import Parameters
from appliance.estimation.model.positions import Origin, PastNetwork, Timeline
from appliance.estimation.model.settings import FopcSettings, LoadStatistics, Settings, TransformerLosses
from appliance.estimation.model.state_space import BALANCED_SIGMA, BIAS_S, SOURCE_UNBALANCE_SIGMA, StateSpace
from appliance.estimation.observability import Observability
from appliance.estimation.schedule import Submit, at_once
from appliance.estimation.tracking.fopc import Cost, Iterate, correct, predict
from appliance.estimation.tracking.frame_model import FrameModel
from appliance.estimation.tracking.frame_step import Fit

__all__ = [
    "BALANCED_SIGMA",
    "BIAS_S",
    "MAX_DENSE_STATES",
    "SENSOR_LIFE_S",
    "SOURCE_UNBALANCE_SIGMA",
    "VOLTAGE_FLOOR",
    "Cause",
    "Channels",
    "Cost",
    "Covariance",
    "Diagnosis",
    "Disturbance",
    "Estimate",
    "Estimator",
    "Filter",
    "Finding",
    "Fit",
    "FopcSettings",
    "FrameModel",
    "Gaussian",
    "Hypotheses",
    "Hypothesis",
    "Iterate",
    "KalmanFilter",
    "Knowledge",
    "Linearisation",
    "LoadReading",
    "LoadStatistics",
    "LowRankFilter",
    "Mailbox",
    "Measurement",
    "Method",
    "MissingLoad",
    "Moved",
    "Noisy",
    "Observability",
    "OperatingPoint",
    "Origin",
    "Outage",
    "Parameters",
    "PastNetwork",
    "Pools",
    "Problem",
    "ProcessNoise",
    "Regression",
    "Rephased",
    "Restarted",
    "Rows",
    "Sensor",
    "SensorReading",
    "Settings",
    "Standing",
    "StateSpace",
    "StochasticEnkf",
    "Submit",
    "SuccessiveInnovations",
    "Symptom",
    "Table",
    "Timeline",
    "TransformerLosses",
    "Transition",
    "Verdict",
    "VoltageReading",
    "as_real",
    "at_once",
    "by_jacobian",
    "choose_method",
    "correct",
    "differenced",
    "explain",
    "inverse",
    "meter_measurements",
    "nominal_reading",
    "phasor_model",
    "predict",
    "rotation",
    "scores",
    "sensor_rows",
    "sensor_values",
    "through_transformer",
    "variance_along",
    "whitener",
]
