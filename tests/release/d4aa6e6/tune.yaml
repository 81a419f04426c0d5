# What `tune` was given to write the folder tuned/.
name: tuned
seed: 22
slots: 40
runs: 2
target_error: 0.6
objective: lifetime
world: {kind: diffusion, sensors: 4, process_std: 0.2, measurement_std: 0.2}
network: {topology: star, mac: lorawan, slot_seconds: 600, precision: float16}
methods:
  hold: {send: delta, estimate: hold}
  silence_aware: {send: delta, estimate: silence_aware}
