# Small scenarios that use nothing newer than the first release. Their numbers are in recorded/.
rules:
  seed: 1
  slots: 6
  runs: 2
  budget: 0.4
  world: {kind: cyclic_shift, states: 5, sensors: 7, rows_per_sensor: 3}
  methods:
    all: {}
    random: {send: random}
    projection: {send: projection}
    censor: {send: censor}
    adaptive_censor: {send: adaptive_censor}
    block_censor: {send: block_censor}
    greedy: {send: greedy}
    bottleneck: {send: bottleneck}
    informative: {send: informative}
    update_selection: {estimate: {kind: update_selection, rank: 1}}
    rts: {send: random, smooth: rts}
    budgeted: {send: random, smooth: budgeted}
silence:
  seed: 2
  slots: 12
  budget: 0.3
  world: {kind: diffusion, sensors: 9, process_std: 0.3}
  network: {precision: float32}
  methods:
    censor: {send: censor, estimate: silence_aware}
    informative: {send: informative, estimate: silence_aware}
    delta: {send: delta, estimate: silence_aware}
    hold: {send: delta, estimate: hold}
settling: # long enough for the covariance to settle
  seed: 3
  slots: 150
  world: {kind: diffusion, sensors: 6, process_std: 0.3}
  methods: {all: {}, rts: {smooth: rts}}
radio:
  seed: 4
  slots: 8
  budget: 0.4
  world: {kind: spiral, sensors: 12}
  network: {topology: grid, precision: float32, loss: 0.15, retries: 1}
  methods: {all: {}, censor: {send: censor}, summed: {send: {kind: projection, summed: true}}}
  sweep: {network.merge: [false, true]}
bursts:
  seed: 5
  slots: 8
  world: {kind: moving_target, sensors: 12}
  network: {topology: geometric, radio: first_order, precision: float16, loss: 0.2, burst: 3}
  methods: {all: {}}
deaths:
  seed: 6
  slots: 8
  world: {kind: diffusion, sensors: 9}
  network: {topology: grid, failures: [{slot: 3, share: 0.3}]}
  methods: {all: {}}
field:
  seed: 7
  slots: 4
  world: {kind: diffusion, sensors: 9}
  network: {slot_seconds: 60}
  methods: {gabp: {estimate: {kind: gabp, nodes: 3}}, gabp_local: {estimate: gabp_local}}
target:
  seed: 8
  slots: 5
  world: {kind: moving_target, sensors: 9}
  methods: {gabp_tree: {estimate: gabp_tree}, consensus: {estimate: {kind: consensus, rounds: 3}}}
jumps:
  seed: 9
  slots: 6
  world: {kind: sparse_changes, states: 16, sensors: 11, changes: 1}
  methods: {sparse: {estimate: {kind: sparse, window: 3}}, kalman: {}}
given:
  world:
    kind: linear
    transition: [[0.9, 0.1], [0, 0.8]]
    process_noise: 0.2
    readings: [[1.0, 0.5], [1.2, null], [0.7, 0.1], [null, null], [0.4, -0.3]]
    truth: [[0.9, 0.4], [1.0, 0.3], [0.8, 0.2], [0.6, 0.0], [0.5, -0.2]]
  methods: {all: {}}
recording: # `hold` with a fixed threshold does not depend on the fitted model
  slots: 40
  world: {kind: recorded, data: ../../scenarios/greenhouse.csv}
  network: {topology: {kind: file, links: ../../scenarios/greenhouse_links.csv, centre: gateway}, retries: 3}
  methods: {hold: {send: {kind: delta, threshold: 0.9}, estimate: hold}}
