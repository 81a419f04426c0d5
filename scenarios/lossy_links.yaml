description: Independent and bursty loss on a multi-hop grid, and what retries buy back.
seed: 1
runs: 5
budget: 0.25
world: {kind: diffusion, sensors: 49, process_std: 0.3}
network: {topology: grid, mac: csma, precision: float32, loss: 0.2, slot_seconds: 60}
methods:
  everything: {}
  random: {send: random}
  delta: {send: delta, estimate: silence_aware}
sweep:
  network.burst: [null, 10]
  network.retries: [0, 1, 3]
