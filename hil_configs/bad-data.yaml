version: 1
description: Instruments lie, one after another. Each must be named and set aside, and no other.
feeder: bus33
seconds: 30
seed: 5
loads: {scale: 0.6}
pmus:
  - {idcode: 1, bus: 1, line: Line.1_2}
  - {idcode: 2, bus: 6, line: Line.6_26}
  - {idcode: 3, bus: 10, line: Line.10_11}
  - {idcode: 4, bus: 14, line: Line.14_15}
  - {idcode: 5, bus: 30, line: Line.30_31}
meters: {share: 0.6, interval_s: 2, delay_s: 0.5}
timeline:
  - {event: bad_channel, at_s: 3, for_s: 3, grace_s: 0.3, pmu: 2, channels: [IA], factor: -1}
  - {event: bad_channel, at_s: 7, for_s: 3, grace_s: 0.3, pmu: 4, channels: [VB], factor: 1.05}
  - {event: bad_channel, at_s: 11, for_s: 2, grace_s: 0.3, pmu: 5, factor: 0}
  - {event: bad_channel, at_s: 14, for_s: 3, grace_s: 0.5, pmu: 2, channels: [VC], fault: frozen}
  - {event: bad_channel, at_s: 14, for_s: 3, pmu: 5, channels: [IC], fault: absent}
  - {event: bad_stat, at_s: 18, for_s: 2, pmu: 4}
  - {event: bad_meter, at_s: 5, loads: [24a], factor: -10}
  - {event: bad_meter, at_s: 5, for_s: 6, loads: [25b], payload: '{"p_kw": "nan"}'}
  - {event: clock_drift, at_s: 21, for_s: 5, grace_s: 1, pmu: 3, us_per_s: 100}
limits:
  voltage_rmse: {max: 0.0015}
  voltage_worst: {max: 0.003}
  error_over_sigma: {min: 0.4, max: 2}
  faults_named: {min: 0.95}
  false_alarms: {max: 0.005}
  published: {min: 0.97}
