description: The greenhouse on LoRaWAN, at the fastest and the slowest rate. The thermometers are simulated.
seed: 1
runs: 3
target_error: 0.3
objective: lifetime
world: {kind: recorded, data: greenhouse.csv, positions: greenhouse_positions.csv}
network:
  topology: star
  mac: lorawan
  radio: {sleep_mw: 0.03}
  precision: float32
methods:
  everything: {}
  random: {send: random}
  delta: {send: {kind: delta, heartbeat: 24}, estimate: silence_aware}
sweep:
  network.mac.spreading_factor: [7, 12]
  budget: [0.1, 0.2, 0.4]
