description: Twelve simulated greenhouse thermometers on LoRaWAN. What lasts longest at a typical error of 0.3 °C?
target_error: 0.3
unit: °C
objective: lifetime
world: {kind: recorded, data: greenhouse.csv}
network:
  mac: {kind: lorawan, spreading_factor: 12}
  radio: {sleep_mw: 0.03}  # the whole board, asleep
  precision: float16
methods:
  everything: {}
  random: {send: random}
  delta_hold: {send: {kind: delta, heartbeat: 24}, estimate: hold}
  delta_aware: {send: {kind: delta, heartbeat: 24}, estimate: silence_aware}
sweep:
  budget: [0.1, 0.2, 0.3, 0.4, 0.6]
