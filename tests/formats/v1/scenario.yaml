version: 1
description: The run that left the recording and the checkpoint in this folder.
site: sample
feeder: bus33-switched
seconds: 8
settle_s: 1
seed: 7
loads: {scale: 0.6, forecast_error: 0.2}
source: {wander_pu: 0.003, offset_hz: 0.01}
estimator: {rate_hz: 2, cycle_s: 2}
publish: {rate_hz: 2}
pmus:
  - {idcode: 1, rate_hz: 2, bus: 1, line: Line.1_2, noise: 0.0002, bias: 0.002}
  - {idcode: 2, rate_hz: 2, link: udp, cfg3: true, channels: {VA: {voltage: "14.1"}, VB: {voltage: "14.2"}}}
meters: {share: 0.03, interval_s: 3, delay_s: 0.5, error: 0.02}
timeline:
  - {event: tap, at_s: 3, grace_s: 1, element: Transformer.regulator, tap: 1.0375, report_delay_s: 0.2}
  - {event: load, at_s: 2, for_s: 2, every_s: 10, loads: [18a], factor: 1.5}
  - {event: bad_meter, at_s: 4, loads: [30b], payload: unavailable}
watch: ["18.1"]
limits:
  voltage_rmse: {max: 0.01}
  published: {min: 0.8}
