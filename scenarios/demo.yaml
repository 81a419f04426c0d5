description: A small trade-off, and a fusion centre against three GaBP nodes.
seed: 1
slots: 25
runs: 2
world: {kind: diffusion, sensors: 24}
network: {topology: star, precision: float32, slot_seconds: 60}
methods:
  central: {}
  gabp: {estimate: {kind: gabp, nodes: 3}}
  random: {send: random}
  informative: {send: informative, estimate: silence_aware}
sweep:
  budget: [0.1, 0.25, 0.5]
