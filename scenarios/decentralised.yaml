description: One field, estimated by a fusion centre and by each scheme that needs none.
seed: 1
slots: 50
runs: 5
world: {kind: diffusion, sensors: 24}
network: {slot_seconds: 60}
methods:
  centre: {}
  centre_bottleneck: {send: bottleneck, budget: 0.5}
  gabp: {estimate: {kind: gabp, nodes: 4}}
  gabp_local: {estimate: gabp_local}
  gabp_tree: {estimate: gabp_tree}
  consensus: {estimate: consensus}
