"""Compiled transport: frames over hops, with loss, acknowledgements and retries, charged to the nodes.

Every chance event is a hash of the key, the message, the link, the frame and the attempt, so none depends on another.
`links` is (links, 3): the chance that a frame arrives, the same for its reverse, and joules per byte sent. `radio` is
overhead, payload and acknowledgement bytes, and retries. `books` is `Ledger.nodes`. Each kernel returns the bytes on
air and the joules, and marks what `arrived`.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from sensornet.network.ledger import BUSY, ENERGY, HEARD, MESSAGES, SENT
from sensornet.numerics.arrays import Bools, Floats, Ints
from sensornet.numerics.compiled import kernel

Radio: TypeAlias = tuple[int, int, int, int]
MERGE_BYTES = 3
"""What a message adds to a merged packet besides its payload: its source and its length."""
_GOLDEN, _FIRST, _SECOND = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@kernel
def _mix(state: Any, value: int) -> Any:
    """SplitMix64."""
    z = np.uint64(state) + np.uint64(value + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@kernel
def _happens(chance: float, dice: Any, throw: int) -> Any:
    return chance >= 1 or np.int64(_mix(dice, throw) >> np.uint64(11)) < chance * 2.0**53


@kernel
def _frames(size: int, payload: int) -> int:
    return 1 if size <= payload else (size + payload - 1) // payload


@kernel
def _frame(forward: float, back: float, retries: int, dice: Any, frame: int) -> tuple[int, int]:
    """How often a frame is sent, and how often it arrives. A lost acknowledgement causes a repeat."""
    arrivals = 0
    for attempt in range(retries + 1):
        throw = 2 * (frame * (retries + 1) + attempt)
        if _happens(forward, dice, throw):
            arrivals += 1
            if retries == 0 or _happens(back, dice, throw + 1):
                return attempt + 1, arrivals
    return retries + 1, arrivals


@kernel
def _hop(size: int, forward: float, back: float, radio: Radio, dice: Any) -> tuple[int, int, bool]:
    """One message over one link: the bytes sent, the bytes answered, and whether all of it arrived."""
    overhead, payload, ack, retries = radio
    sent, acks, whole, frame = 0, 0, True, 0
    while size > 0 or frame == 0:
        tries, arrivals = _frame(forward, back, retries, dice, frame)
        sent, acks, whole = sent + tries * (overhead + min(payload, size)), acks + arrivals, whole and arrivals > 0
        size, frame = size - payload, frame + 1
    return sent, acks * ack if retries else 0, whole


@kernel
def _charge(books: Floats, node: int, sent: int, heard: int, cost: float, listen: float) -> float:
    energy = sent * cost + heard * listen
    books[node, SENT] += sent
    books[node, HEARD] += heard
    books[node, ENERGY] += energy
    books[node, BUSY] += sent + heard
    return energy


@kernel
def open_accounts(source: Ints, sizes: Ints, books: Floats) -> int:
    """Note who originated each message, and return the payload in all."""
    for node in source:
        books[node, MESSAGES] += 1
    return sizes.sum()


@kernel
def walk(
    source: Ints,
    target: Ints,
    sizes: Ints,
    next_link: Ints,
    trees: Ints,
    receiver: Ints,
    links: Floats,
    radio: Radio,
    listen: float,
    key: int,
    books: Floats,
    arrived: Bools,
) -> tuple[int, float]:
    """Each message by itself along `next_link[trees[m]]`; or, if `trees[m]` is negative, over link −2 − trees[m]."""
    air, energy, ordinal = 0, 0.0, 0
    for m in range(len(source)):
        ordinal = ordinal + 1 if m and source[m] == source[m - 1] else 0
        node, whole = source[m], True
        name = _mix(key, node + (ordinal << 32))
        while whole and node != target[m]:
            link = next_link[trees[m], node] if trees[m] >= 0 else -2 - trees[m]
            if link < 0:
                whole = False
                break
            sent, answered, whole = _hop(sizes[m], links[link, 0], links[link, 1], radio, _mix(name, node))
            energy += _charge(books, node, sent, answered, links[link, 2], listen)
            node = receiver[link]
            energy += _charge(books, node, answered, sent, links[link, 2], listen)
            air += sent + answered
        arrived[m] = whole
    return air, energy


@kernel
def climb(
    source: Ints,
    sizes: Ints,
    order: Ints,
    next_link: Ints,
    receiver: Ints,
    links: Floats,
    radio: Radio,
    listen: float,
    key: int,
    books: Floats,
    arrived: Bools,
) -> tuple[int, float]:
    """What `walk` does for messages to one root, charging each link once. With no loss, hops cost no time."""
    parent, chances = np.full(len(books), -1, dtype=np.int32), np.ones((len(books), 2))
    for node in order:
        link = next_link[node]
        parent[node], chances[node, 0], chances[node, 1] = receiver[link], links[link, 0], links[link, 1]
    lossy, load, ordinal = chances.min() < 1, np.zeros((len(books), 2), dtype=np.int64), 0
    for m in range(len(source)):
        ordinal = ordinal + 1 if m and source[m] == source[m - 1] else 0
        node, whole = source[m], parent[source[m]] >= 0
        name, size = _mix(key, node + (ordinal << 32)), sizes[m]
        one_frame, clean = size <= radio[1], _hop(size, 1.0, 1.0, radio, name)[:2]
        while whole and parent[node] >= 0:
            forward, back, dice, (sent, answered) = chances[node, 0], chances[node, 1], _mix(name, node), clean
            if not (one_frame and _happens(forward, dice, 0) and _happens(back, dice, 1)):
                sent, answered, whole = _hop(size, forward, back, radio, dice)
            load[node, 0] += sent
            load[node, 1] += answered
            if not lossy:
                break
            node = np.int64(parent[node])
        arrived[m] = whole
    air, energy = 0, 0.0
    for node in order:
        sent, answered, cost = load[node, 0], load[node, 1], links[next_link[node], 2]
        if sent:
            energy += _charge(books, node, sent, answered, cost, listen)
            energy += _charge(books, receiver[next_link[node]], answered, sent, cost, listen)
            air += sent + answered
            if not lossy:
                load[parent[node], 0] += sent
                load[parent[node], 1] += answered
    return air, energy


@kernel
def climb_merging(
    source: Ints,
    sizes: Ints,
    order: Ints,
    next_link: Ints,
    receiver: Ints,
    links: Floats,
    radio: Radio,
    listen: float,
    key: int,
    books: Floats,
    arrived: Bools,
) -> tuple[int, float]:
    """Each node sends all that it holds as one packet. A lost frame loses the messages that have bytes in it."""
    overhead, payload, ack, retries = radio
    head, tail, after = np.full(len(books), -1), np.full(len(books), -1), np.full(len(source), -1)
    load = np.zeros(len(books), dtype=np.int64)
    for m in range(len(source)):
        arrived[m] = next_link[source[m]] >= 0
        _append(head, tail, after, source[m], m, m)
        load[source[m]] += sizes[m] + MERGE_BYTES
    air, energy = 0, 0.0
    for node in order:
        if head[node] < 0:
            continue
        link, m = next_link[node], head[node]
        size = sizes[m] if m == tail[node] and source[m] == node else load[node]
        lost, sent, acks = np.empty(_frames(size, payload), dtype=np.bool_), 0, 0
        for frame in range(len(lost)):
            tries, arrivals = _frame(links[link, 0], links[link, 1], retries, _mix(key, node), frame)
            sent += tries * (overhead + min(payload, size - frame * payload))
            acks += arrivals
            lost[frame] = arrivals == 0
        answered, parent = acks * ack if retries else 0, receiver[link]
        energy += _charge(books, node, sent, answered, links[link, 2], listen)
        energy += _charge(books, parent, answered, sent, links[link, 2], listen)
        air += sent + answered
        if not lost.any():
            _append(head, tail, after, parent, m, tail[node])
            load[parent] += load[node]
            continue
        start = 0
        while m >= 0:
            following, stop = after[m], start + sizes[m] + MERGE_BYTES
            arrived[m] = not lost[start // payload : (stop - 1) // payload + 1].any()
            if arrived[m]:
                _append(head, tail, after, parent, m, m)
                load[parent] += stop - start
            m, start = following, stop
    return air, energy


@kernel
def _append(head: Ints, tail: Ints, after: Ints, node: int, first: int, last: int) -> None:
    """Add a chain of messages to the end of a node's list."""
    if head[node] < 0:
        head[node] = first
    else:
        after[tail[node]] = first
    tail[node], after[last] = last, -1


@kernel
def _all_frames(chance: float, frames: int, name: Any, listener: int) -> bool:
    whole = True
    if chance < 1:
        dice = _mix(name, listener)
        for frame in range(frames):
            whole = whole and _happens(chance, dice, frame)
    return whole


@kernel
def broadcast(
    source: Ints,
    sizes: Ints,
    first: Ints,
    receiver: Ints,
    links: Floats,
    radio: Radio,
    listen: float,
    key: int,
    audience: int,
    books: Floats,
    arrived: Bools,
) -> tuple[int, float, Ints, Ints]:
    """One transmission each, for the neighbours whose address is below `audience`. Also returns who heard which."""
    room = 0
    for node in source:
        room += first[node + 1] - first[node]
    messages, listeners = np.empty(room, dtype=np.int64), np.empty(room, dtype=np.int64)
    air, energy, ordinal, heard = 0, 0.0, 0, 0
    for m in range(len(source)):
        ordinal = ordinal + 1 if m and source[m] == source[m - 1] else 0
        node, frames, cost = source[m], _frames(sizes[m], radio[1]), 0.0
        sent, name = sizes[m] + frames * radio[0], _mix(key, node + (ordinal << 32))
        arrived[m] = True
        for link in range(first[node], first[node + 1]):
            if receiver[link] < audience:
                cost = max(cost, links[link, 2])
                energy += _charge(books, receiver[link], 0, sent, 0.0, listen)
                if _all_frames(links[link, 0], frames, name, receiver[link]):
                    messages[heard], listeners[heard] = m, receiver[link]
                    heard += 1
                else:
                    arrived[m] = False
        if first[node] < first[node + 1]:
            energy += _charge(books, node, sent, 0, cost, listen)
            air += sent
    return air, energy, messages[:heard], listeners[:heard]


@kernel
def flood(
    root: int,
    size: int,
    order: Ints,
    next_link: Ints,
    first: Ints,
    receiver: Ints,
    links: Floats,
    radio: Radio,
    listen: float,
    key: int,
    sensors: int,
    books: Floats,
    has: Bools,
) -> tuple[int, float]:
    """Each node with sensors below it in the tree repeats the message once, if it has it. All in range listen."""
    reach = np.full(len(books), -1.0)  # joules per byte to the farthest child that needs the message
    for node in order:
        if node < sensors or reach[node] >= 0:
            link = next_link[node]
            reach[receiver[link]] = max(reach[receiver[link]], links[link, 2])
    frames = _frames(size, radio[1])
    sent, air, energy, has[root] = size + frames * radio[0], 0, 0.0, True
    for turn in range(len(order), -1, -1):
        node = root if turn == len(order) else order[turn]
        if has[node] and reach[node] >= 0:
            energy += _charge(books, node, sent, 0, reach[node], listen)
            air += sent
            name = _mix(key, node)
            for link in range(first[node], first[node + 1]):
                energy += _charge(books, receiver[link], 0, sent, 0.0, listen)
                has[receiver[link]] |= _all_frames(links[link, 0], frames, name, receiver[link])
    return air, energy


@kernel
def renew_outages(sender: Ints, receiver: Ints, renewal: float, loss: float, key: int, down: Bools) -> None:
    """One slot of a two-state chain for each link, both directions alike."""
    for link in range(len(down)):
        dice = _mix(_mix(key, min(sender[link], receiver[link])), max(sender[link], receiver[link]))
        if _happens(renewal, dice, 0):
            down[link] = _happens(loss, dice, 1)
