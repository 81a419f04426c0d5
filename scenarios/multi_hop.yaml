description: Relaying over several hops, with merged packets and a projection that is summed on the way.
seed: 1
runs: 3
budget: 0.03
world: {kind: spiral, sensors: 200}
network: {topology: geometric, mac: csma, precision: float32, retries: 3, slot_seconds: 60}
methods:
  everything: {}
  random: {send: random}
  summed: {send: {kind: projection, summed: true}}
  censor: {send: {kind: censor, feedback: on_drift}, estimate: silence_aware}
sweep:
  network.topology: [geometric, grid, kronecker]
  network.merge: [false, true]
