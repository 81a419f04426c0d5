description: Every sensor wants the same moving target. A sweep over a tree, against rounds of consensus.
seed: 1
runs: 10
world: {kind: moving_target, sensors: 30}
methods:
  centre: {}
  gabp_tree: {estimate: gabp_tree}
  consensus: {estimate: consensus}
sweep:
  methods.consensus.estimate.rounds: [1, 3, 10, 30]
