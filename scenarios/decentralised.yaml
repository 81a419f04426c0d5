description: One field, estimated by a fusion centre and by each scheme that needs none.
seed: 1
slots: 100
runs: 3
world: {kind: diffusion, sensors: 24}
network: {precision: float32, slot_seconds: 60}
methods:
  centre: {}
  gabp: {estimate: {kind: gabp, nodes: 3}}
  gabp_steady: {estimate: {kind: gabp_steady, nodes: 3}}
  gabp_local: {estimate: gabp_local}
  gabp_local_delta: {send: delta, estimate: gabp_local, budget: 0.25}
  gabp_tree: {estimate: gabp_tree}
  consensus: {estimate: consensus}
  alone: {estimate: alone}
