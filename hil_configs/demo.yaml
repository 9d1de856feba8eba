version: 1
description: >-
  Five pyPMU emulators and meters on 60 % of the loads watch the 33-bus feeder.
  One transformer is on another tap than the model says.
site: demo
feeder: bus33-works
plant:
  edits: [Edit Transformer.works wdg=1 tap=0.95]
model_error: {impedance: 0}  # its lines are as the model has them
seconds: 20
loads: {scale: 0.6}
estimator: {rate_hz: 30}
publish: {rate_hz: 10}
pmus:
  - {idcode: 1, emulator: pypmu, bus: 1, line: Line.1_2}
  - {idcode: 2, emulator: pypmu, bus: 6, line: Line.6_26}
  - {idcode: 3, emulator: pypmu, bus: 14, line: Line.14_15}
  - {idcode: 4, emulator: pypmu, bus: 30, line: Line.30_31}
  - {idcode: 5, emulator: pypmu, bus: works}
meters: {share: 0.6, interval_s: 4, delay_s: 1}  # real ones take minutes
timeline:
  - {event: load, at_s: 7, for_s: 6, every_s: 30, loads: [32a, 32b, 32c], factor: 2}
  - {event: solar, at_s: 15, for_s: 15, every_s: 30, loads: [16b, 17b, 18b], kw: 20}
watch: ["18.2", "33.1", works.1]
limits:
  voltage_rmse: {max: 0.0015}
  over_forecast: {max: 0.3}
  error_over_sigma: {min: 0.4, max: 2}
  false_alarms: {max: 0.005}
  model_errors_named: {min: 1}
  published: {min: 0.97}
  frames_heard: {min: 0.97}
  latency_p50_ms: {max: 33}
