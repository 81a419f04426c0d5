description: Relaying over several hops, with merged packets and a projection that is summed on the way.
seed: 1
runs: 5
budget: 0.03
world: {kind: spiral, sensors: 200}
network: {topology: geometric, precision: float32, radio: first_order}
methods:
  everything: {}
  random: {send: random}
  summed: {send: {kind: projection, summed: true}}
  censor: {send: censor, estimate: silence_aware}
sweep:
  network.topology: [geometric, grid, kronecker]
  network.merge: [false, true]
