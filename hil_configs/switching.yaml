version: 1
description: A regulator and a capacitor operate, reported or not. A section goes dead, and a tie feeds it again.
feeder: bus33-switched
seconds: 26
seed: 6
loads: {scale: 0.6}
pmus:
  - {idcode: 1, bus: 1, line: Line.1_2}
  - {idcode: 2, bus: 6, line: Line.6_26}
  - {idcode: 3, bus: 14, line: Line.14_15}
  - {idcode: 4, bus: 29, line: Line.29_30}
meters: {share: 0.6, interval_s: 4, delay_s: 1}
timeline:  # a report comes half a second late, and the estimate has one more second to follow it
  - {event: tap, at_s: 3, grace_s: 1.5, element: Transformer.regulator, tap: 1.0375}
  - {event: switch, at_s: 7, grace_s: 1.5, element: Capacitor.bank, closed: false}
  - {event: tap, at_s: 11, grace_s: 1.5, element: Transformer.regulator, tap: 1.04375, reported: false}
  - {event: switch, at_s: 16, grace_s: 1.5, element: Line.sectionaliser, closed: false}
  - {event: switch, at_s: 21, grace_s: 1.5, element: Line.tie, closed: true}
watch: ["18.1", "32.1"]
limits:
  voltage_rmse: {max: 0.002}
  voltage_worst: {max: 0.003}
  error_over_sigma: {min: 0.4, max: 2}
  false_alarms: {max: 0.005}
  published: {min: 0.97}
