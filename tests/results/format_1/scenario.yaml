version: 1
name: format_1
seed: 0
runs: 1
budget: 0.05
world:
  kind: linear
  transition: 1
  process_noise: 1
  observation: 1
  measurement_noise: 1
  initial_mean: 0
  initial_covariance: 1
  readings:
    - [1, 2]
    - [null, 3]
  truth:
    - [1, 1]
    - [2, 2]
  rows_per_sensor: 1
network:
  topology:
    kind: star
    spacing: 10.0
  precision: float64
  loss: 0.0
  retries: 0
  merge: false
  radio:
    kind: cc2420
    bit_rate: 250000.0
    frame_overhead: 17
    frame_payload: 116
    ack_bytes: 11
    send_mw: 57.42
    listen_mw: 62.0
  battery_j: 18720.0
  failures: []
methods:
  centre:
    send:
      kind: all
    estimate:
      kind: kalman
  gabp:
    send:
      kind: all
    estimate:
      kind: gabp
      tolerance: 1e-09
      max_rounds: 500
      safeguard_after: 50
      schedule: synchronous
      plain: false
sweep: {}
