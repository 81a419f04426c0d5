description: What the centre's prediction costs when it is sent in every slot, and only when it has drifted.
seed: 1
runs: 20
budget: 0.05
objective: energy
world: {kind: cyclic_shift, sensors: 500}
network: {precision: float32}
methods:
  everything: {}
  every_slot: {send: informative, estimate: silence_aware}
  on_drift: {send: {kind: informative, feedback: on_drift}, estimate: silence_aware}
