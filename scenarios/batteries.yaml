description: Small batteries and a failure. Relays near the centre die first, and the routes are mended.
seed: 1
slots: 200
runs: 3
budget: 0.2
world: {kind: diffusion, sensors: 49, process_std: 0.3}
network:
  topology: grid
  precision: float32
  battery_j: 0.1
  failures: [{slot: 50, share: 10%}]
methods:
  everything: {}
  random: {send: random}
  delta: {send: delta, estimate: silence_aware}
  censor: {send: censor, estimate: silence_aware}
