version: 1
name: tuned
seed: 22
slots: 40
runs: 2
budget: 0.05
target_error: 0.6
objective: lifetime
world:
  kind: diffusion
  sensors: 4
  observed: 1.0
  process_std: 0.2
  measurement_std: 0.2
  correlation_length: 0.0
network:
  topology:
    kind: star
    spacing: 10.0
  precision: float16
  loss: 0.0
  retries: 0
  merge: false
  radio:
    kind: sx1276
    bit_rate: 5470.0
    frame_overhead: 13
    frame_payload: 242
    ack_bytes: 12
    send_mw: 145.2
    listen_mw: 36.96
    sleep_mw: 0.005
  battery_j: 18720.0
  slot_seconds: 600.0
  failures: []
  mac:
    kind: lorawan
    spreading_factor: auto
    channels: 3
    duty_cycle: 0.01
    capture: true
  self_discharge: 0.02
methods:
  hold:
    send:
      kind: delta
    estimate:
      kind: hold
  silence_aware:
    send:
      kind: delta
    estimate:
      kind: silence_aware
sweep: {}
