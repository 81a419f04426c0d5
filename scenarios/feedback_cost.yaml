description: When listening to the centre's prediction costs more energy than censoring saves.
seed: 1
runs: 5
objective: lifetime
world: cyclic_shift
network: {mac: csma, precision: float32, retries: 3, slot_seconds: 10}
methods:
  everything: {}
  random: {send: random}
  informative: {send: informative, estimate: silence_aware}
  periodic: {send: {kind: informative, feedback: {kind: periodic, every: 10}}, estimate: silence_aware}
sweep:
  # The same 500 readings, shared among few sensors or many.
  world:
    - {kind: cyclic_shift, sensors: 2, rows_per_sensor: 250}
    - {kind: cyclic_shift, sensors: 20, rows_per_sensor: 25}
    - {kind: cyclic_shift, sensors: 500}
