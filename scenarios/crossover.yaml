description: A field grows until the relays around a fusion centre drown, and talking to neighbours wins.
seed: 1
slots: 40
runs: 2
world: {kind: diffusion}
network: {mac: csma, retries: 3, precision: float32, slot_seconds: 1}
methods:
  centre: {}
  gabp_local: {send: delta, estimate: gabp_local, budget: 0.25}
  alone: {estimate: alone}
sweep:
  world.sensors: [50, 100, 200, 400, 800]
