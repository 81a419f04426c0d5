"""The text of the scenarios that `sensornet init` writes."""

from __future__ import annotations

SYNTHETIC = """\
# `sensornet list` shows every kind; `sensornet check` checks this file.
seed: 1
slots: 100
runs: 5                     # Monte-Carlo repeats, which give the confidence intervals
# target_rmse: 0.3          # the report then names the cheapest scheme that meets it

world:                      # the true state, and what the sensors read of it
  kind: cyclic_shift
  states: 20
  sensors: 10
  rows_per_sensor: 10       # readings by each sensor in each slot

network:
  topology: star            # or geometric, grid, kronecker, file
  precision: float32        # or float64, float16, a number of bits
  loss: 0                   # the chance that a frame is lost on one hop

methods:                    # names of your choice: what is sent, and who estimates
  everything: {}            # send all, to a Kalman filter
  random: {send: random}
  censor: {send: censor}    # only readings far from the centre's prediction
  informative: {send: informative, estimate: silence_aware}

sweep:                      # every combination runs; any dotted path will do
  budget: [0.05, 0.1, 0.25] # the share of readings to send
"""

RECORDED = """\
# {summary}
seed: 1
# target_rmse: 1.0          # the report then names the cheapest scheme that meets it.
                            # RMSE is over all {sensors} sensors together: {root:.3g} times the error at one.

world:
  kind: recorded
  data: {data}
  {positions}
  train: 0.5                # this share fits the model; the rest is replayed and scored

network:
  topology: star            # geometric relays between neighbours; it uses the positions
  precision: float32        # or float64, float16, a number of bits
  loss: 0                   # the chance that a frame is lost on one hop

methods:
  everything: {{}}
  random: {{send: random}}
  delta_hold: {{send: delta, estimate: hold}}               # send changes, believe the last value
  delta_aware: {{send: delta, estimate: silence_aware}}     # the same packets; silence says "no big change"
  censor_aware: {{send: censor, estimate: silence_aware}}   # the centre broadcasts its prediction

sweep:
  budget: [0.05, 0.1, 0.25] # the share of readings to send
"""


def recorded(summary: str, world: str, slot_seconds: float | None, spread: float) -> str:
    """`world` is the indented lines that say how to read the table. `spread` is a sensor's standard deviation."""
    return _RECORDED.format(
        summary=summary,
        world=world.rstrip("\n"),
        target=_round_target(spread),
        slot="" if slot_seconds else _SLOT_LENGTH,
    )


def _round_target(spread: float) -> str:
    """About a tenth of the spread, to one digit."""
    return f"{float(f'{spread / 10:.1g}'):g}" if spread > 0 else "1"


_SLOT_LENGTH = "  slot_seconds: 60          # the table has no times: put the seconds between its rows here\n"
_RECORDED = """\
# {summary}
seed: 1
# target_error: {target}

world:
  kind: recorded
{world}
  train: 0.5                # this share fits the model; the rest is replayed and scored

network:
{slot}\
  topology: star            # geometric relays between neighbours; it uses the positions
  precision: float32        # or float64, float16, a number of bits
  loss: 0                   # the chance that a frame is lost on one hop

methods:
  everything: {{}}
  random: {{send: random}}
  delta_hold: {{send: delta, estimate: hold}}               # send changes, believe the last value
  delta_aware: {{send: delta, estimate: silence_aware}}     # the same packets; silence says "no big change"
  censor_aware: {{send: censor, estimate: silence_aware}}   # the centre broadcasts its prediction

sweep:
  budget: [0.05, 0.1, 0.25] # the share of readings to send
"""
