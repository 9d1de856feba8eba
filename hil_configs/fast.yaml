version: 1
description: Every frame at 120 a second gives a state, through load steps, solar and a step of the source.
feeder: bus33
seconds: 15
seed: 3
loads: {scale: 0.6}
estimator: {rate_hz: 120}
publish: {rate_hz: 120}
pmus:
  - {idcode: 1, rate_hz: 120, bus: 1, line: Line.1_2}
  - {idcode: 2, rate_hz: 120, bus: 6, line: Line.6_26}
  - {idcode: 3, rate_hz: 120, bus: 14, line: Line.14_15}
  - {idcode: 4, rate_hz: 120, bus: 30, line: Line.30_31}
meters: {share: 0.6, interval_s: 4, delay_s: 1}
timeline:  # all of these are true events, so no instrument may be blamed
  - {event: load, at_s: 4, for_s: 4, loads: [30a, 30b, 30c], factor: 0.1}
  - {event: source, at_s: 6, factor: 1.006}
  - {event: solar, at_s: 10, loads: [15a, 16a, 17a, 18a], kw: 15}
watch: ["18.1", "33.1"]
limits:
  voltage_rmse: {max: 0.0015}
  voltage_worst: {max: 0.003}
  over_forecast: {max: 0.3}
  error_over_sigma: {min: 0.4, max: 2}
  false_alarms: {max: 0.005}
  published: {min: 0.95}
  latency_p50_ms: {max: 8.3}  # one frame
