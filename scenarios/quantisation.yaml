description: How many bits a reading needs.
seed: 1
runs: 5
budget: 0.25
world: {kind: spiral, sensors: 10, rows_per_sensor: 40}
methods:
  everything: {}
  random: {send: random}
sweep:
  network.precision: [3, 5, 7, 9, float16, float32]
