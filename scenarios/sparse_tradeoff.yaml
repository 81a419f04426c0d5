# 128 states, of which 5 jump in each slot, read by 64 sensors at 30 dB.
description: Bandwidth against RMSE for the sparse and the Kalman filter, when the state jumps in a few places.
slots: 100
runs: 10
world: {kind: sparse_changes, states: 128, sensors: 64, changes: 5, snr_db: 30}
methods: # both hear the same readings
  sparse: {send: random, estimate: sparse}
  kalman: {send: random} # its Q is the jumps' true covariance
sweep:
  budget: [0.125, 0.25, 0.5, 0.75, 1]
