# Small scenarios for what the second release added, each on one subject. Their numbers are in recorded/.
lorawan:
  seed: 11
  slots: 8
  world: {kind: diffusion, sensors: 9}
  network: {topology: star, mac: lorawan, slot_seconds: 600, precision: float16}
  methods: {all: {}}
  sweep: {network.mac.spreading_factor: [7, 12]}
lorawan_confirmed:
  seed: 12
  slots: 8
  world: {kind: diffusion, sensors: 9}
  network: {topology: star, mac: lorawan, slot_seconds: 600, loss: 0.2, retries: 2}
  methods: {all: {}}
csma:
  seed: 13
  slots: 8
  world: {kind: diffusion, sensors: 9}
  network: {topology: grid, mac: csma, radio: cc2650, retries: 2}
  methods: {all: {}}
tsch:
  seed: 14
  slots: 8
  world: {kind: diffusion, sensors: 9}
  network: {topology: grid, mac: tsch, radio: nrf52840, slot_seconds: 60, loss: 0.1, retries: 2}
  methods: {all: {}}
path_loss:
  seed: 15
  slots: 8
  world: {kind: diffusion, sensors: 9}
  network: {path_loss: true, retries: 1}
  methods: {all: {}}
heartbeat:
  seed: 16
  slots: 12
  world: {kind: diffusion, sensors: 6}
  methods:
    hold: {send: {kind: delta, threshold: 1, heartbeat: 3}, estimate: hold}
    censor: {send: {kind: censor, threshold: 2, heartbeat: 3}}
feedback:
  seed: 17
  slots: 12
  world: {kind: diffusion, sensors: 6}
  methods:
    periodic: {send: {kind: censor, threshold: 1, feedback: {kind: periodic, every: 3}}}
    on_drift: {send: {kind: censor, threshold: 1, feedback: on_drift}}
target_error:
  seed: 18
  slots: 12
  target_error: 0.45
  world: {kind: diffusion, sensors: 6}
  methods: {all: {}, hold: {send: {kind: delta, threshold: 1}, estimate: hold}}
silence:
  seed: 19
  slots: 20
  world: {kind: diffusion, sensors: 6, process_std: 0.3}
  methods: {delta: {send: {kind: delta, threshold: 1}, estimate: silence_aware}}
silence_lossy:
  seed: 20
  slots: 20
  world: {kind: diffusion, sensors: 6, process_std: 0.3}
  network: {topology: star, loss: 0.2}
  methods:
    delta: {send: {kind: delta, threshold: 1}, estimate: silence_aware}
    censor: {send: {kind: censor, threshold: 1}, estimate: silence_aware}
fitted:
  slots: 30
  world: {kind: recorded, data: ../../scenarios/greenhouse.csv}
  methods: {random: {send: random, budget: 0.3}}
fitted_silence:
  slots: 30
  world: {kind: recorded, data: ../../scenarios/greenhouse.csv}
  methods: {delta: {send: {kind: delta, threshold: 0.9}, estimate: silence_aware}}
steady:
  seed: 21
  slots: 5
  world: {kind: diffusion, sensors: 9}
  network: {slot_seconds: 60}
  methods: {gabp_steady: {estimate: {kind: gabp_steady, nodes: 3}}, alone: {estimate: alone}}
