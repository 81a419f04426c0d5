description: A table of readings on measured links. The twelve thermometers and their links are simulated.
seed: 1
target_rmse: 1.0
world: {kind: recorded, data: greenhouse.csv, positions: greenhouse_positions.csv}
network:
  topology: {kind: file, links: greenhouse_links.csv, centre: gateway}
  precision: float32
  retries: 3
methods:
  everything: {}
  random: {send: random}
  delta_hold: {send: delta, estimate: hold}
  delta_aware: {send: delta, estimate: silence_aware}
sweep:
  budget: [0.1, 0.2, 0.4]
