description: Boards that measure temperature, humidity and CO2, each with its own target. The four rooms are simulated.
seed: 1
target_error: {temperature: 0.2, humidity: 1, co2: 50}
objective: lifetime
world:
  kind: recorded
  data: rooms.csv
  quantities: {temperature: "{sensor} Temperature*", humidity: "{sensor} Humidity*", co2: "{sensor} CO2*"}
network:
  mac: {kind: lorawan, spreading_factor: 10}
  radio: {sleep_mw: 0.01}
  precision: float16
methods:
  everything: {}
  random: {send: random}
  delta_hold: {send: {kind: delta, heartbeat: 23}, estimate: hold}
  delta_aware: {send: {kind: delta, heartbeat: 23}, estimate: silence_aware}
sweep:
  budget: [0.15, 0.25, 0.4]
