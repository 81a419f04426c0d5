description: Bandwidth against accuracy, for 20 sensors that each take 25 readings of 50 states.
seed: 1
runs: 5
target_rmse: 0.25
world: {kind: cyclic_shift, sensors: 20, rows_per_sensor: 25}
network: {precision: float32}
methods:
  everything: {}
  random: {send: random}
  projection: {send: projection}
  censor: {send: censor}
  informative: {send: informative, estimate: silence_aware}
sweep:
  budget: [0.01, 0.025, 0.05, 0.1, 0.24]
