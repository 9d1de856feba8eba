version: 1
description: Frames come late, unevenly, out of order, damaged or not at all. The states must not show it.
feeder: bus33
seconds: 20
seed: 4
loads: {scale: 0.6}
estimator: {rate_hz: 30, wait_ms: 100}
pmus:
  - {idcode: 1, link: tcp, bus: 1, line: Line.1_2}
  - {idcode: 2, link: udp, bus: 6, line: Line.6_26}
  - {idcode: 3, link: serial, bus: 14, line: Line.14_15}
  - {idcode: 4, link: udp-listen, bus: 30, line: Line.30_31}
meters: {share: 0.6, interval_s: 4, delay_s: 3}
timeline:
  - {event: delay, at_s: 3, for_s: 4, pmu: 1, ms: 60}
  - {event: jitter, at_s: 5, for_s: 6, pmu: 2, ms: 80}
  - {event: loss, at_s: 8, for_s: 6, pmu: 4, share: 0.3}
  - {event: reorder, at_s: 12, for_s: 5, pmu: 2, share: 0.3}
  - {event: damage, at_s: 10, for_s: 7, pmu: 3, share: 0.2}
  - {event: damage, at_s: 13, for_s: 3, pmu: 1, share: 0.2}
  - {event: delay, at_s: 16, for_s: 2, pmu: 4, ms: 400}  # later than the estimator waits
limits:
  voltage_rmse: {max: 0.0015}
  voltage_worst: {max: 0.003}
  error_over_sigma: {min: 0.4, max: 2}
  false_alarms: {max: 0.005}
  published: {min: 0.97}
  frames_heard: {min: 0.97}
  latency_p50_ms: {max: 33}
