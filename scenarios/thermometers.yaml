description: Twelve simulated greenhouse thermometers on LoRaWAN. What lasts longest at a typical error of 0.3 °C?
target_error: 0.3
unit: °C
objective: lifetime
max_delay: 3h
world: {kind: recorded, data: greenhouse.csv}
network:
  mac: {kind: lorawan, spreading_factor: 12}
  radio: {sleep_mw: 0.03, message_mj: 1}  # the whole board, asleep and in waking for a message
  precision: 8
  range: [0, 40]
methods:
  everything: {}
  periodic: {send: periodic}
  delta_hold: {send: {kind: delta, heartbeat: 23}, estimate: hold}
  delta_aware: {send: {kind: delta, heartbeat: 23}, estimate: silence_aware}
sweep:
  budget: [0.1, 0.2, 0.3, 0.4, 0.6]
