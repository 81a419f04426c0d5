# Asif, Charles, Romberg and Rozell, "Estimation and dynamic updating of time-varying signals with sparse variations",
# figure 1. The paper averages 10 runs. Read `ser_db`.
description: Signal-to-error ratio of the sparse filter against its window, from an unknown start.
slots: 500
runs: 3
world: {kind: sparse_changes, states: 128, sensors: 1, rows_per_sensor: 64, initial_std: 1} # the filter starts from 0
methods:
  sparse: {estimate: sparse}
  kalman: {} # not in the paper
sweep:
  world.snr_db: [noiseless, 30] # the left and the right plot
  world.changes: [1, 5, 10]
  methods.sparse.estimate.window: [1, 3, 10]
