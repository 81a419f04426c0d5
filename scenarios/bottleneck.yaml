description: Each sensor's best linear summary against a random one, at the same number of rows.
seed: 1
runs: 5
world: {kind: cyclic_shift, states: 10, sensors: 5, rows_per_sensor: 40}
network: {precision: float32}
methods:
  everything: {}
  projection: {send: projection}
  bottleneck: {send: bottleneck}
sweep:
  budget: [0.025, 0.05, 0.1, 0.25]
