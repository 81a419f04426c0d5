description: Half-way through, the fusion centre dies, or one GaBP node, or one sensor. Who goes on estimating?
seed: 1
slots: 200
runs: 8
world: {kind: diffusion, sensors: 24}
network:
  precision: float32
  slot_seconds: 60
  failures: [{slot: 101, nodes: [centre, gabp 1, 0]}]
methods:
  centre: {}
  gabp: {estimate: {kind: gabp, nodes: 3}}
  gabp_steady: {estimate: {kind: gabp_steady, nodes: 3}}
  gabp_local: {send: delta, estimate: gabp_local, budget: 0.25}
  alone: {estimate: alone}
