"""How often each thing happens, how large it is, and what a healthy feeder does with no event at all.

The rates are orders of magnitude from distribution practice. A penalty moves by only 4.6 when its rate is
ten times off, and the χ² of a real event runs to thousands.
"""

import math

import numpy as np

from appliance.estimation.model.covariance import Covariance
from appliance.estimation.model.state_space import StateSpace

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0
WEEK, MONTH, YEAR = 7 * DAY, 30 * DAY, 365 * DAY


def once_in(seconds: float) -> float:
    """The penalty of what happens so often: −2 ln of its chance in any one second."""
    return 2 * math.log(seconds)


# Penalties.
ONE_LOAD_JUMPS, SECTION_JUMPS = once_in(10 * MINUTE), once_in(HOUR)
LOADS_JUMP = once_in(DAY), once_in(10 * MINUTE)  # at each of LOAD_SCALES
SOURCE_STEP, SAG = once_in(2 * HOUR), once_in(WEEK)
ONE_PHASE_SAG = once_in(YEAR)  # that leaves the other phases exactly as they were
SHORT_CIRCUIT = once_in(MONTH)
TAP_STEP, CAPACITOR_SWITCHES, SWITCH_OPERATES = once_in(2 * HOUR), once_in(DAY), once_in(MONTH)
FURTHER_TAP_STEP, MOST_TAP_STEPS = 8.0, 8  # a regulator waits between steps, so each more at once is rare
STEPS_IN_UNISON = 2 * math.log(10)  # of a bank's steps, one in ten is of several units
UNWATCHED_TAP_STEP = 0.2  # while no instrument watched, it may have gone anywhere
WRONG_OFF_LOAD_TAP = 2 * math.log(100)  # one record in twelve, on any of eight other taps
CHANNEL_FAILS, PMU_FAILS = once_in(3 * YEAR), once_in(YEAR)
WRONG_UNIT = 2 * math.log(1e3)  # of a PMU that is heard for the first time
BAD_READING = 2 * math.log(1e4)  # of a meter or sensor
WRONG_PHASE = 2 * math.log(20)  # one record in ten, on either other phase
STRONG_EVIDENCE = 2 * math.log(
    1e4
)  # beyond its penalty, for what is tested again and again on the same readings
STILL_BAD = 2.0  # of an instrument that has failed already
UNDECIDED = 2 * math.log(10)  # a rival within this score of the winner is not ruled out

# The scales at which a hypothesis is tried, each a σ.
ERROR_SCALES = 1.0, 0.1, 0.01  # of the reading
SOURCE_SCALES = 0.5, 0.2, 0.08, 0.03  # per unit, of each sequence
LOAD_SCALES = 0.3, 0.1  # of each load's typical power
HOME_FUSE_KVA = 23.0  # 100 A at 230 V: whatever its forecast, a home may draw or export this much
FAULT_SCALES = 30.0, 10.0, 3.0, 1.0  # of the whole feeder's load
OFF_LOAD_STEP = 0.025  # of the primary winding, as on most distribution transformers
CAPACITOR_ERROR = 0.2  # of a switch's: IEEE 18 allows a capacitor 10 % more than its rating
TAP_ERROR, SWITCHING_SCALES = 0.03, (0.3, 0.05)  # of the computed effect, which assumes the model's loads
LOAD_RESPONSE = 1.5  # of a load's current in a sag, over that of its voltage
SOURCE_IMPEDANCE = 0.01  # per unit on the feeder's load: what a model with a stiff source may lack
IMPEDANCE_ERROR = 0.1  # of a voltage drop
# The same for the drop of all the load: at all PMUs alike, and at each one alone.
DROP_ERRORS = 0.15, 0.05

# From one cycle to the next: steps as relative σ, each with its penalty.
TAP_PU = 0.00625  # a regulator's step: ±10 % in 32 (IEEE C57.15)
LEVEL_STEPS = {TAP_PU: 9.0, 0.05: 14.0}
UNBALANCE_STEPS = {0.001: 6.0, 0.01: 6.0}
DRIFT_STEPS = {0.001: 14.0, 0.01: 14.0}  # of one PMU's clock and voltages
LOAD_GOES_ON_OR_OFF = 20.0
LOAD_NOISE_SCALES = 0.1, 0.3, 1, 3, 10, 30, 100, 1000  # multiples of the load model's variance

# Outages. Each of these happens to any one element or instrument once in so long.
SPAN_OPENS_S, PROTECTION_OPENS_S = 30 * YEAR, 3 * YEAR
SERVICE_FAILS_S, METER_FALLS_SILENT_S = 10 * YEAR, MONTH  # a customer's own fuse; a meter's link
CHANNEL_READS_ZERO_S, SENSOR_READS_ZERO_S = 10 * YEAR, MONTH
# The odds that each further witness gives. Neighbours may share a link, so their silence says little.
DARK_TOGETHER, SILENT_TOGETHER, LIVE_YET_DEAD = 1e4, 10.0, 1e3
NO_LAST_GASPS = 0.3  # the chance that a section's meters send none at all
STEP_AT_MOST = 1e4  # the odds that the PMUs' step can give: other loads make such steps too
STEP_SIZE_AT_MOST = 30.0  # the odds that it can give one section against another
MOMENTARY = 0.25  # the odds that a recloser has put the supply back before anyone saw it gone
RESTORED_TOGETHER = 3.0  # the odds that all of a section comes back when part of it does
SHORT_OUTAGE_S, RETURN_UNSEEN = 60.0, 0.1  # of the outages that last, and of the returns that PMUs should see

# A PMU averages over 2 to 10 cycles, each by its own filter. Around any step they disagree for this long.
PMU_WINDOW_S = 0.2
SAG_PU = 0.1  # the least change that IEEE 1159 calls a sag or a swell
# What lasts longer is the feeder's new state: the ends of IEEE 1159's momentary and temporary variations.
LONGEST_FAULT_S, LONGEST_SAG_S = 3.0, 60.0


def outlasts_windows(seconds: float) -> bool:
    return seconds > PMU_WINDOW_S - 1e-3  # times are rounded


def between_frames(space: StateSpace) -> Covariance:
    """From one tick to the next. Loads stir, a tap moves upstream, and biases stay as they are."""
    return Covariance.independent(0.1**2 * space.load_jumps() + space.source_variance(0.01, 0.0015))


def between_cycles(space: StateSpace) -> Covariance:
    """Beyond a filter's own covariance, which would shut out the very events that it should follow."""
    return Covariance.independent(space.load_jumps() + space.source_variance(0.05, 0.003))


def about_forecast(space: StateSpace) -> Covariance:
    """At any time. Twice each prior σ, and far more for the loads and the sources."""
    variance = 2.0**2 * space.variance
    variance[space.fast] += (np.array([1.0, 0.5]) / space.relative_sigma[:, 2:]) ** 2
    variance[space.load_unbalance] = 5**2
    variance[space.impedance] = 0.5**2  # DROP_ERRORS allow for the rest
    variance[space.sources] = space.source_variance(0.06, 0.01)[space.sources]
    return Covariance(variance, np.hstack([space.common(1.0), space.common(0.3, across=True)]))
