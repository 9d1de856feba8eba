version: 1
description: PMUs and then the broker go away. States go on without a PMU, and are back within 10 s of the broker.
feeder: bus33
seconds: 30
seed: 7
loads: {scale: 0.6}
pmus:
  - {idcode: 1, bus: 1, line: Line.1_2}
  - {idcode: 2, emulator: pypmu, bus: 6, line: Line.6_26}
  - {idcode: 3, link: udp, bus: 14, line: Line.14_15}
  - {idcode: 4, bus: 30, line: Line.30_31}
meters: {share: 0.6, interval_s: 4, delay_s: 1}
timeline:
  - {event: pmu_outage, at_s: 3, for_s: 2, pmu: 2}
  - {event: pmu_outage, at_s: 5, for_s: 3, pmu: 3}
  - {event: pmu_outage, at_s: 9, for_s: 2, pmu: 4}
  - {event: broker_outage, at_s: 14, for_s: 2, grace_s: 10}
limits:
  voltage_rmse: {max: 0.002}
  error_over_sigma: {min: 0.4, max: 2}
  false_alarms: {max: 0.005}
  published: {min: 0.97}
  longest_gap_s: {max: 12}
  frames_heard: {min: 0.6}  # a PMU that is back must be heard within 10 s
