description: Tiny batteries and a failure. Relays die first, because they must listen, and the routes are mended.
seed: 1
slots: 200
runs: 3
budget: 0.2
world: {kind: diffusion, sensors: 49, process_std: 0.3}
network:
  topology: grid
  mac: csma
  precision: float32
  retries: 3
  slot_seconds: 60
  battery_j: 4
  failures: [{slot: 50, share: 10%}]
methods:
  everything: {}
  random: {send: random}
  delta: {send: {kind: delta, heartbeat: 20}, estimate: silence_aware}
  censor: {send: {kind: censor, feedback: on_drift}, estimate: silence_aware}
