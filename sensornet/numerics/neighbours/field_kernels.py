"""The compiled loops of belief propagation over a field. `field.py` owns the arrays and explains the method.

Node i holds the chain of its own values xᵢ(s) and the factors xᵢ(s+1) = Σⱼ Fᵢⱼ xⱼ(s) + uᵢ + noise. A factor's message
is its residual: λ, the slope of the log evidence in the factor's predicted mean, and g, minus its curvature.

Arrays are indexed [node, layer, field] or [layer, link, field]. A layer is a place in a ring of slots; `layers` lists
places, oldest first. Whatever concerns the step from slot s to s + 1 lies in the layer of s. A link is one neighbour j
as seen by a node i = `node[link]`; `heard[link]` is where j's message starts in `values`, or −1 if none came.
"""

from __future__ import annotations

import numpy as np

from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.compiled import kernel

# Dividing a message out of a belief leaves this share of its precision, or the result is rounding and is not used.
_LEAST_SHARE = 1e-9


@kernel
def solve_chains(
    layers: Ints,
    prior: Floats,
    reading: Floats,
    step: Floats,
    inflow: Floats,
    evidence: Floats,
    belief: Floats,
    residual: Floats,
) -> None:
    """Smooth each node's chain exactly, given its neighbours' messages (the Bryson–Frazier recursion).

    Reads `prior` (mean, variance) in the oldest layer, `reading` (value, variance), `step` (Fᵢᵢ, u, q), `inflow`
    (mean, variance) and `evidence` (h, π). Writes the later priors, `belief` (mean, variance) and `residual` (λ, g).
    """
    count = len(layers)
    slope, curvature, kept = np.empty(count), np.empty(count), np.empty(count)
    for i in range(len(prior)):
        m, v = prior[i, layers[0], 0], prior[i, layers[0], 1]
        for k in range(count):
            s = layers[k]
            prior[i, s, 0], prior[i, s, 1] = m, v
            d = 1 / (1 + v * evidence[i, s, 1])
            lam, g = (evidence[i, s, 0] - evidence[i, s, 1] * m) * d, evidence[i, s, 1] * d
            m, v = m + v * lam, v * d
            r = reading[i, s, 1]
            if 0 < v + r < np.inf:
                w = 1 / (v + r)
                e = (reading[i, s, 0] - m) * w
                lam, g, d = lam + d * e, g + d * d * w, d * r * w
                m, v = m + v * e, v * r * w
            slope[k], curvature[k], kept[k] = lam, g, d
            belief[i, s, 0], belief[i, s, 1] = m, v
            a = step[i, s, 0]
            m, v = a * m + step[i, s, 1] + inflow[i, s, 0], a * a * v + step[i, s, 2] + inflow[i, s, 1]
        lam, g = slope[-1], curvature[-1]
        for k in range(count - 2, -1, -1):
            s = layers[k]
            residual[i, s, 0], residual[i, s, 1] = lam, g
            a, v = step[i, s, 0], belief[i, s, 1]
            belief[i, s, 0] += v * a * lam
            belief[i, s, 1] = v * max(1 - v * a * a * g, 0.0)
            lam, g = slope[k] + kept[k] * a * lam, curvature[k] + (kept[k] * a) ** 2 * g


@kernel
def hear_residuals(
    layers: Ints,
    damping: Floats,
    node: Ints,
    heard: Ints,
    values: Floats,
    weight: Floats,
    said: Floats,
    back: Floats,
    evidence: Floats,
) -> None:
    """Turn each neighbour's (λ, √g) into its factor's message `back` (h, π), and sum those into `evidence`.

    `weight` is Fⱼᵢ, and `said` the belief that node i last broadcast, from which j worked. Each layer keeps the share
    `damping` of its old message.
    """
    evidence[:] = 0
    for link in range(len(node)):
        i, at = node[link], heard[link]
        for k in range(len(layers)):
            s = layers[k]
            h, pi = back[s, link, 0], back[s, link, 1]
            if at >= 0:
                f, v = weight[s, link], said[i, s, 1]
                lam, g = f * values[at + 2 * k], (f * values[at + 2 * k + 1]) ** 2
                share = 1 - v * pi  # j saw the mean (m − v h) / share and the variance v / share
                rest = share - g * v
                if rest > _LEAST_SHARE:
                    w = (1 - damping[s]) / rest
                    h = damping[s] * h + w * (lam * share + g * (said[i, s, 0] - v * h))
                    pi = damping[s] * pi + w * g * share
                    back[s, link, 0], back[s, link, 1] = h, pi
            evidence[i, s, 0] += h
            evidence[i, s, 1] += pi


@kernel
def hear_beliefs(
    layers: Ints,
    damping: Floats,
    node: Ints,
    heard: Ints,
    values: Floats,
    weight: Floats,
    said: Floats,
    sent: Floats,
    cavity: Floats,
    inflow: Floats,
) -> None:
    """Divide node i's own message out of each neighbour's (mean, std), and sum the `cavity` beliefs into `inflow`.

    `weight` is Fᵢⱼ, and `said` the residual that node i last broadcast. `sent` is i's copy of what j made of it.
    """
    for i in range(len(inflow)):
        for s in layers:
            inflow[i, s, 0] = inflow[i, s, 1] = 0.0
    for link in range(len(node)):
        i, at = node[link], heard[link]
        for k in range(len(layers)):
            s = layers[k]
            f, m, v = weight[s, link], cavity[s, link, 0], cavity[s, link, 1]
            h, pi = sent[s, link, 0], sent[s, link, 1]
            lam, g = f * said[i, s, 0], f * f * said[i, s, 1]
            if 1 - g * v > _LEAST_SHARE:
                w = (1 - damping[s]) / (1 - g * v)
                h, pi = damping[s] * h + w * (lam + g * m), damping[s] * pi + w * g
                sent[s, link, 0], sent[s, link, 1] = h, pi
            if at >= 0:
                mean, variance = values[at + 2 * k], values[at + 2 * k + 1] ** 2
                if 1 - variance * pi > _LEAST_SHARE:
                    w = 1 / (1 - variance * pi)
                    m, v = (mean - variance * h) * w, variance * w
                    cavity[s, link, 0], cavity[s, link, 1] = m, v
            inflow[i, s, 0] += f * m
            inflow[i, s, 1] += f * f * v


@kernel
def hear_probes(heard: Ints, values: Floats, skip: int, probes: Floats) -> None:
    """Copy the probes, which follow `skip` other values in each message, into `probes` (links, count)."""
    for link in range(len(heard)):
        if heard[link] >= 0:
            for k in range(probes.shape[1]):
                probes[link, k] = values[heard[link] + skip + k]


@kernel
def step_links(
    node: Ints,
    weight: Floats,
    guess: Floats,
    control: Floats,
    belief: Floats,
    probes: Floats,
    cavity: Floats,
    next_cavity: Floats,
    link_probes: Floats,
) -> Floats:
    """Sum what flows into each node's new factor, and guess each neighbour's next value in case it is not heard.

    Works on one layer; see `Couplings` for `guess`. Returns (nodes, 3 + count): the inflow's mean and variance, the
    sum of the squares of the probes' terms, and each probe's inflow. Moves `link_probes` on by the same guess.
    """
    count = probes.shape[1]
    sums = np.zeros((len(belief), 3 + count))
    for link in range(len(node)):
        i, f, m, v = node[link], weight[link], cavity[link, 0], cavity[link, 1]
        stay, follow, direct, unseen, alike, q = guess[link]
        sums[i, 0] += f * m
        sums[i, 1] += f * f * v
        for k in range(count):
            z = link_probes[link, k]
            sums[i, 2] += (f * z) ** 2
            sums[i, 3 + k] += f * z
            link_probes[link, k] = stay * z + follow * probes[i, k]
        doubt = unseen * (m - alike * belief[i, 0]) ** 2
        next_cavity[link, 0] = stay * m + follow * belief[i, 0] + control[link]
        next_cavity[link, 1] = stay * stay * v + (direct + unseen) * belief[i, 1] + doubt + q
    return sums


@kernel
def match_links(
    first_link: Ints, node: Ints, sources: Ints, width: int, rows: Ints, listeners: Ints, first_node: int
) -> Ints:
    """`heard` for the receptions of `rows` by `listeners`. Source j's links run from `first_link[j]`."""
    heard = np.full(len(node), -1, dtype=np.int64)
    link = -1
    for k in range(len(rows)):
        source, listener = sources[rows[k]], listeners[k] - first_node
        link += 1  # receptions mostly come in the order of the links
        if not (first_link[source] <= link < first_link[source + 1] and node[link] == listener):
            link = first_link[source]
            while link < first_link[source + 1] and node[link] != listener:
                link += 1
        if link < first_link[source + 1]:
            heard[link] = width * rows[k]
    return heard


@kernel
def say(layers: Ints, current: Floats, said: Floats, spare: int) -> Floats:
    """Note `current` as `said`, and lay it out in a row per node, with `spare` columns left to fill.

    The second field travels as its root, which keeps it positive and in range however coarse the encoding.
    """
    rows = np.empty((len(current), 2 * len(layers) + spare))
    for i in range(len(current)):
        for k in range(len(layers)):
            s = layers[k]
            said[i, s, 0], said[i, s, 1] = current[i, s, 0], current[i, s, 1]
            rows[i, 2 * k], rows[i, 2 * k + 1] = current[i, s, 0], np.sqrt(current[i, s, 1])
    return rows
