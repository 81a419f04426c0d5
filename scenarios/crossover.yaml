description: As a field grows, the relays around a fusion centre drown, and sensors that talk to neighbours do not.
seed: 1
slots: 40
runs: 2
objective: lifetime
world: {kind: diffusion}
network: {mac: csma, retries: 3, precision: float32, slot_seconds: 1}
methods:
  centre: {}
  centre_delta: {send: delta, estimate: silence_aware, budget: 0.25}
  gabp_local: {send: delta, estimate: gabp_local, budget: 0.25}
  alone: {estimate: alone}
sweep:
  world.sensors: [50, 200, 800]
  # Each side is judged with the merging and the window that suit it.
  network.merge: [false, true]
  network.mac.window_seconds: [null, 0.01, 0.1]
