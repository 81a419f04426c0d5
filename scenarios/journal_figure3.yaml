# Berberidis and Giannakis, "Data Sketching for Large-Scale Kalman Filtering" (journal version), figure 3.
description: RMSE against the share of rows kept, for the five methods of the sketching paper.
slots: 100
runs: 20
world: {kind: cyclic_shift, sensors: 1, rows_per_sensor: 500}
methods:
  all: {}
  random: {send: random}
  projection: {send: projection} # RP-KF
  greedy: {send: greedy}
  censor: {send: censor} # AC-KF with a step of 0
  adaptive_censor: {send: adaptive_censor} # AC-KF
  update_selection: {estimate: update_selection} # US-KF with k = 0, and a quarter of the paper's first-order step
  update_selection_full_step: {estimate: {kind: update_selection, step: 1}} # US-KF as printed
sweep:
  budget: [0.01, 0.05, 0.13, 0.24]
