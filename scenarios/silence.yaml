description: What a fusion centre gains by using silence, with and without lost frames.
seed: 1
runs: 20
world: {kind: cyclic_shift, sensors: 500}
methods:
  censor: {send: censor}
  censor_aware: {send: censor, estimate: silence_aware}
  informative_aware: {send: informative, estimate: silence_aware}
sweep:
  budget: [0.01, 0.05]
  network.loss: [0, 0.2]
