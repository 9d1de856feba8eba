# Written by phasoredge-lab, which overwrites it on each run.
site: sample
feeder: ../../../hil_configs/feeders/bus33-switched.dss
mqtt: {url: 'mqtt://127.0.0.1:54097'}
estimator: {rate_hz: 2.0, cycle_s: 2.0}
publish: {rate_hz: 2.0}
record: {folder: recording, quota_mb: 200}
loads: {scale: 0.6}
pmus:
- url: tcp://127.0.0.1:49289
  idcode: 1
  noise: 0.0002
  bias: 0.002
  channels:
    VA: {voltage: '1.1'}
    VB: {voltage: '1.2'}
    VC: {voltage: '1.3'}
    IA: {current: Line.1_2.1}
    IB: {current: Line.1_2.2}
    IC: {current: Line.1_2.3}
- url: udp://127.0.0.1:57557?cfg=3
  idcode: 2
  noise: 0.0001
  bias: 0.001
  channels:
    VA: {voltage: '14.1'}
    VB: {voltage: '14.2'}
meters:
- {topic: meters/sample/14c, load: 14c, error: 0.02}
- {topic: meters/sample/17a, load: 17a, error: 0.02}
- {topic: meters/sample/23b, load: 23b, error: 0.02}
- {topic: meters/sample/30b, load: 30b, error: 0.02}
