version: 1
description: >-
  Every line's impedance is wrong, and so is an off-load tap. A regulator and a capacitor follow their own
  controls through a load cycle, and report nothing. Meanwhile a fuse blows.
feeder: bus33-controlled
plant:
  edits: [Edit Transformer.works wdg=1 tap=0.975]
  impedance_scatter: 0.2
  controls: true
seconds: 40
loads: {scale: 0.6, daily: {amplitude: 0.3, period_s: 80}}
pmus:
  - {idcode: 1, bus: 1, line: Line.1_2}
  - {idcode: 2, bus: 6, line: Line.6_26}
  - {idcode: 3, bus: 14, line: Line.14_15}
  - {idcode: 4, bus: 29, line: Line.29_30}
  - {idcode: 5, bus: works}
meters: {share: 0.6, interval_s: 4, delay_s: 1, volts: true, last_gasp_share: 1, last_gasp_s: 1}
timeline:
  - {event: source, at_s: 22, factor: 1.035}
  - {event: open_line, at_s: 26, for_s: 9, grace_s: 4, element: Line.19_20, phases: [2]}
watch: ["18.1", "32.1", works.1]
limits:
  voltage_rmse: {max: 0.003}
  over_forecast: {max: 0.2}
  error_over_sigma: {min: 0.3, max: 2}
  silently_wrong: {max: 0.02}
  false_alarms: {max: 0.005}
  model_errors_named: {min: 1}
  outages_told: {min: 1}
  returns_told: {min: 1}
  undecided: {max: 0.04}
  made_up_events: {max: 0}
  published: {min: 0.97}
