# Every key of version 1, with a value other than its default.
version: 1
site: every-key
feeder: ../../../hil_configs/feeders/bus33-switched.dss
state_folder: state
mqtt:
  url: mqtts://broker.example.org:8884
  username: north
  password_file: mqtt-password
  ca_file: ca.pem
  cert_file: north.pem
  key_file: mqtt-key.pem
  client_id: north-edge
  accept_set: false
estimator:
  method: enkf
  rate_hz: 60
  wait_ms: 20
  cycle_s: 5
  perturbed_members: 20
  power_flow: opendss
  process_noise: innovations
  differencing: true
  outliers: projection
  fopc: {predictions: 2, corrections: 5, gamma: 0.5, regulariser: 2, huber: 3, preconditioned: false}
publish:
  rate_hz: 20
  thin: {nodes: ["18", "33.2"], format: binary, rate_hz: 0.5}
  node_topics: {nodes: ["18.1"], rate_hz: 2}
  virtual_pmus: {buses: ["18", "33"], idcode: 2000, host: 192.0.2.20, port: 4800}
flows: {rate_hz: 0.5}
alarms: {rate_hz: 2, vm_low_pu: 0.9, vm_high_pu: 1.1, loading: 0.8, probability: 0.9, clear_probability: 0.1}
record: {folder: kept, quota_mb: 50}
metrics: {host: 192.0.2.20, port: 9800}
loads:
  scale: 0.6
  shapes: true
  forecast: forecast.csv
  timezone: Europe/Berlin
  model: load-model.yaml
  transformers:
    18a: {kva: 50, no_load_kw: 0.1, no_load_kvar: 0.3, short_circuit_kw: 0.9, short_circuit_kvar: 1.8}
pmus:
  - url: udp-listen://0.0.0.0:4713?from=192.0.2.10
    idcode: 1
    stream_idcode: 900
    configuration: recording/phasoredge-000001-20261219T201114Z.pcapng
    noise: 0.0002
    bias: 0.002
    channels:
      VA: {voltage: "1.1", ratio: 60, angle_deg: 0.5}
      VBC: {voltage: "1.2.3"}
      V1: {voltage: "1.+"}
      IA: {current: Line.1_2.1, ratio: -80}
sensors:
  - {topic: scada/6/volts, voltage: "6.1", value: data.kv, time: data.at, scale: 1000, error: 0.005}
  - {topic: scada/6/amps, current: Line.6_26.2}
  - {topic: scada/head, power: Line.1_2, value: p, q: q}
meters:
  - topic: ami/18a/profile
    load: 18a
    error: 0.02
    format: json
    timezone: Europe/Vienna
    scale: 40
    p: in - out
    q: reactive
    unit: Wh
    time: from
    interval_s: 900
    time_marks: start
  - {topic: pulse/25b/total, load: 25b, format: number, unit: kWh, counter: true}
  - {file: meters.csv, format: tasmota}
