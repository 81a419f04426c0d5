description: One field under each access method, with links from path loss. What sending less saves depends on the radio.
seed: 1
slots: 600
runs: 2
budget: 0.2
target_error: 0.38
objective: lifetime
world: {kind: diffusion, sensors: 49, process_std: 0.3}
network:
  topology: {kind: grid, spacing: 25}
  path_loss: true
  precision: float32
  retries: 3
  slot_seconds: 300
methods:
  everything: {}
  random: {send: random}
  delta: {send: delta, estimate: silence_aware}
sweep:
  network.mac:
    - {kind: csma, awake: always}
    - csma
    - tsch
    - lorawan
    - {kind: csma, window_seconds: 0.1}
    - {kind: tsch, schedule: msf}
    - {kind: tsch, schedule: orchestra}
