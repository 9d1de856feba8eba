version: 1
description: A PMU on every kind of link, at rates that do and do not divide the estimator's.
feeder: bus33
seconds: 15
seed: 2
loads: {scale: 0.6}
estimator: {rate_hz: 60, wait_ms: 100}
pmus:
  - {idcode: 1, link: tcp, cfg3: true, rate_hz: 60, bus: 1, line: Line.1_2}
  - {idcode: 2, link: udp, rate_hz: 60, bus: 6, line: Line.6_26}
  - {idcode: 3, link: tcp+udp, rate_hz: 25, bus: 14, line: Line.14_15}
  - {idcode: 4, link: udp-listen, rate_hz: 30, bus: 30, line: Line.30_31}
  - idcode: 5
    link: serial
    rate_hz: 10
    channels:  # on the secondary side of its transformers
      VAB: {voltage: "24.1.2", ratio: 105.5}
      VBC: {voltage: "24.2.3", ratio: 105.5}
      I1: {current: Line.24_25.+, ratio: 40, angle_deg: -30}
  - {idcode: 6, emulator: pypmu, rate_hz: 30, bus: 20}
meters: {share: 0.5, interval_s: 4, delay_s: 1}
limits:
  voltage_rmse: {max: 0.0015}
  over_forecast: {max: 0.3}
  error_over_sigma: {min: 0.4, max: 2}
  false_alarms: {max: 0.005}
  published: {min: 0.97}
  frames_heard: {min: 0.97}
