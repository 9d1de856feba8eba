version: 1
description: >-
  Sags, a swell, an interruption and short circuits, behind a soft and unbalanced source, seen through
  windows of 2 to 6 cycles. Each must be followed and told once, and no instrument may be blamed.
feeder: bus33
seconds: 21
seed: 8
loads: {scale: 0.6}
source:  # about 100 MVA of fault level, where the model has an infinite bus
  ohms: [0.2, 1.6]
  zero_ohms: [0.3, 2.4]
  negative: 0.008
  negative_deg: 40
  zero: 0.004
  zero_deg: -70
estimator: {rate_hz: 60, wait_ms: 60}  # the longest window's frames leave 33 ms after the shortest's
publish: {rate_hz: 60}
pmus:
  - {idcode: 1, rate_hz: 60, window_cycles: 2, bus: 1, line: Line.1_2}
  - {idcode: 2, rate_hz: 60, window_cycles: 4, bus: 6, line: Line.6_26}
  - {idcode: 3, rate_hz: 60, window_cycles: 6, bus: 14, line: Line.14_15}
  - {idcode: 4, rate_hz: 60, window_cycles: 3, bus: 30, line: Line.30_31}
meters: {share: 0.6, interval_s: 4, delay_s: 1}
timeline:  # the grace covers only the frames whose windows span an edge
  - {event: sag, at_s: 3, for_s: 0.3, grace_s: 0.06, magnitude: 0.8}
  - {event: sag, at_s: 4.5, for_s: 0.2, grace_s: 0.06, magnitude: [0.6, 0.97, 1], jump_deg: [-8, 0, 0]}
  - {event: sag, at_s: 6, for_s: 0.5, grace_s: 0.06, magnitude: [1, 0.66, 0.66], jump_deg: [0, -19, 19]}
  - {event: swell, at_s: 8, for_s: 0.4, grace_s: 0.06, magnitude: [1.18, 1.15, 1]}
  - {event: interruption, at_s: 10, for_s: 0.15, grace_s: 0.06}
  - {event: short_circuit, at_s: 12, for_s: 0.2, grace_s: 0.06, bus: 10, phases: [1], ohms: 1}
  - {event: short_circuit, at_s: 13.5, for_s: 0.2, grace_s: 0.06, bus: 28, phases: [2, 3], earth: false, ohms: 0.5}
  - {event: short_circuit, at_s: 15, for_s: 0.15, grace_s: 0.06, bus: 4, ohms: 0.1}
  - {event: short_circuit, at_s: 16.5, for_s: 0.25, grace_s: 0.06, bus: 17, phases: [1, 3], ohms: 2}
  - {event: short_circuit, at_s: 18, for_s: 0.4, grace_s: 0.06, bus: 32, phases: [2], ohms: 20}
watch: ["18.1", "33.2"]
limits:
  disturbances_reported: {min: 1}
  short_circuits_placed: {min: 1}
  made_up_events: {max: 0}
  silently_wrong: {max: 0.005}
  false_alarms: {max: 0.001}
  published: {min: 0.97}
