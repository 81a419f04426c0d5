description: 500 sensors must report within a tenth of a second. Most frames collide, so sending less is more accurate.
seed: 1
runs: 5
world: {kind: spiral, sensors: 500}
network:
  topology: star
  mac: {kind: csma, window_seconds: 0.1}
  precision: float32
  retries: 3
methods:
  everything: {}
  random: {send: random}
  censor: {send: {kind: censor, feedback: on_drift}, estimate: silence_aware}
sweep:
  budget: [0.02, 0.05, 0.1, 0.2, 0.5]
