"""What each figure of a run means."""

from sim_pmu.scenario.limits import Figure

MEANINGS = {
    Figure.VOLTAGE_RMSE: "RMS phasor error over all nodes, pu",
    Figure.VOLTAGE_WORST: "the same at the 99th-percentile instant",
    Figure.FORECAST_RMSE: "that of the forecast alone",
    Figure.OVER_FORECAST: "the estimate's error over the forecast's",
    Figure.ERROR_OVER_SIGMA: "real error over claimed; 1 is honest",
    Figure.UNDECIDED: "share of nodes left out, as live or dead",
    Figure.LOAD_ERROR: "RMS error of the loads over their RMS power",
    Figure.FAULTS_NAMED: "share of faulty instruments named",
    Figure.FALSE_ALARMS: "share of sound instruments named",
    Figure.SILENTLY_WRONG: "share of states with a node off by 0.005 pu and 5 σ",
    Figure.DISTURBANCES_REPORTED: "share told with the right kind and origin",
    Figure.SHORT_CIRCUITS_PLACED: "share whose bus is among those named",
    Figure.MODEL_ERRORS_NAMED: "share of wrong taps and phases named",
    Figure.OUTAGES_TOLD: "share of outages whose beginning was told",
    Figure.RETURNS_TOLD: "share of outages whose end was told",
    Figure.MADE_UP_EVENTS: "events that tell of what is not so",
    Figure.PUBLISHED: "share of due states that came",
    Figure.LONGEST_GAP_S: "longest time without a state",
    Figure.FRAMES_HEARD: "share of sound frames taken in, worst PMU",
    Figure.LATENCY_P50_MS: "last frame sent to state heard, median",
    Figure.LATENCY_P99_MS: "the same at the 99th percentile",
}
LIVE_ONLY = {Figure.FRAMES_HEARD, Figure.LATENCY_P50_MS, Figure.LATENCY_P99_MS}
