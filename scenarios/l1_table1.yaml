# Asif, Charles, Romberg and Rozell, "Estimation and dynamic updating of time-varying signals with sparse variations",
# table 1. The paper averages 10 runs of 500 slots. Read `homotopy_steps`.
description: Homotopy steps per slot, updating the last solution against solving from scratch.
slots: 200
runs: 3
world: {kind: sparse_changes, states: 128, sensors: 1, rows_per_sensor: 64, snr_db: 30}
methods: # all three paths reach the same estimate
  scratch_1: {estimate: {kind: sparse, window: 1, path: scratch}}
  paper_1: {estimate: {kind: sparse, window: 1, path: paper}}
  direct_1: {estimate: {kind: sparse, window: 1, path: direct}}
  scratch_10: {estimate: {kind: sparse, window: 10, path: scratch}}
  paper_10: {estimate: {kind: sparse, window: 10, path: paper}}
  direct_10: {estimate: {kind: sparse, window: 10, path: direct}}
sweep:
  world.changes: [1, 5, 10]
