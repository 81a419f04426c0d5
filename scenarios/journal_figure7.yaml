# Berberidis and Giannakis, "Data Sketching for Large-Scale Kalman Filtering" (journal version), figure 7.
# The paper averages 100 runs. Its figure is the squared error against time, in slots.csv.
# For the first-order step as printed, add --set methods.update_selection.estimate.step=1.
description: Update selection against random sampling, tracking 689 flows from 6% of 189 link loads.
slots: 100
runs: 5
budget: 0.06
world: {kind: traffic_matrix}
methods:
  all: {}
  random: {send: random}
  update_selection: {estimate: update_selection} # hears every row: it saves computing, not bytes
