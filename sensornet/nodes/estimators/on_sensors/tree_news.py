"""`gabp_tree` under a send rule: only the chosen readings go up the tree, and only news comes down.

The root does what a fusion centre does, with the same rule and the same filter. On perfect links the readings that it
got come down, by one broadcast from each inner node, and every sensor repeats its update. So all hold one belief, each
censors against it with no feedback, and a slot in which nobody speaks costs nothing.

Where frames can be lost, a sensor that missed the news would never share the belief again. There the root's posterior
comes down instead, with the threshold. A sensor that misses it goes on with the readings that it has in hand, and
censors against the last posterior that it heard.

A sensor with more readings in hand than there are states merges them. It does so only on linear worlds, at float32 or
better, without `robust`, and where the use of silence does not need each value.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sensornet.network.messages import Messages, subset_bytes
from sensornet.network.routes import Routes
from sensornet.nodes.base import Deployment, Done, Now, Rounds
from sensornet.nodes.estimators.at_centre.base import Centre
from sensornet.nodes.estimators.at_centre.kalman import Kalman
from sensornet.nodes.estimators.at_centre.silence_aware import SilenceAware
from sensornet.nodes.estimators.on_sensors.whole_state import Readings, WholeState
from sensornet.nodes.exchange import Exchange, Heard, Talk
from sensornet.nodes.rules.base import NO_ROWS, READINGS, HeldPrediction, RowRule, rows_of
from sensornet.nodes.rules.loss import CONTENDED_GUESS
from sensornet.nodes.rules.predictive import PredictiveRule
from sensornet.numerics.arrays import Bools, Floats, Ints, dense, offsets_of
from sensornet.numerics.covariance import Dense
from sensornet.numerics.estimate import Estimate
from sensornet.numerics.gaussian import Gaussian
from sensornet.numerics.model import Step
from sensornet.numerics.neighbours.beliefs import predict_covariances, predict_means
from sensornet.numerics.neighbours.broadcast_tree import BroadcastTree
from sensornet.numerics.neighbours.tree_sweep import pack_belief, spreads_of, unpack_beliefs


class News(NamedTuple):
    """Chosen readings, by ascending row."""

    rows: Ints
    values: Floats
    """The readings, or if there are fewer values than rows, the state that fits them best."""
    errors: Floats
    """For each value, the variance that encoding added."""


_QUIET = News(NO_ROWS, np.zeros(0), np.zeros(0))


class NewsTree(WholeState):
    def __init__(self, options: Any, deployment: Deployment, addresses: range):
        super().__init__(options, deployment, addresses)
        assert self._speakers is not None
        self._chooser = self._speakers
        rule = self._chooser.rule
        self._uses_silence = deployment.uses_silence and rule.offers_silence()
        needs_each_value = self._uses_silence and (rule.needs == "nothing" or self.model.fitted)
        needs_each_value |= bool(self.model.sensing or self._weighs_by_huber or deployment.codec.is_coarse)
        self._most_values = self.model.rows if needs_each_value else self.model.visible
        self._lossy = deployment.routes.lossy
        self._up = Exchange(deployment, "evidence")
        self._down = Exchange(deployment, "belief")
        self._centres: dict[int, Centre] = {}
        """By root. On perfect links, every sensor of a tree runs the same one, so a group runs it once."""
        self._told = self.means.copy(), self.covariances.copy()
        """Under loss: the last posterior that each sensor heard, carried to this slot."""
        self._thresholds = np.full(len(addresses), _current_threshold(rule))
        self._quiet_slots: dict[int, int] = {}
        """Under loss, by root: how many have passed since its last news."""
        self._roots = np.full(len(addresses), -1)
        self._grow_forest(deployment.routes)

    def estimate(self, now: Now) -> Rounds:
        if now.routes is not self._routes:
            self._grow_forest(now.routes)
        self._predict(now.step)
        chosen = self._chooser.choose_rows(now, self._predictions(now)) & ~np.isnan(now.readings)
        in_hand = yield from self._sweep_up(now, chosen)
        yield from self._hand_down_posterior(now, in_hand) if self._lossy else self._hand_down_news(now, in_hand)
        return Done((), self._report(int(np.count_nonzero(chosen))))

    def _grow_forest(self, routes: Routes) -> None:
        """Trees only ever split. On perfect links, each part goes on with the filter that it had."""
        self._routes = routes
        self._tree = tree = BroadcastTree(routes.neighbours)
        mine = slice(self.addresses.start, self.addresses.stop)
        old_roots = self._roots
        old_centres = self._centres
        self._roots = np.where(routes.alive[mine], tree.root[mine], -1)
        self._centres = {}
        for root in np.unique(self._roots[self._roots >= 0]).tolist():
            if self._lossy and root not in self.addresses:
                continue
            deployment = self._as_centre_sees_it(root)
            if self._lossy or not old_centres:
                kind = SilenceAware if self._uses_silence else Kalman
                self._centres[root] = kind(self.options, deployment, deployment.hosts)
                continue
            old = old_centres[old_roots[self._roots == root][0]]
            self._centres[root] = copy.deepcopy(old, {id(each): each for each in (old.deployment, old.model)})
            rule = self._centres[root].rule
            assert isinstance(rule, RowRule)
            rule.expect_routes(deployment)

    def _as_centre_sees_it(self, root: int) -> Deployment:
        """As if each sensor were one hop from a fusion centre, which starts from the root's belief."""
        routes = self._routes
        tree = self._tree
        model = self.model
        up = down = (tree.root == root).astype(float)
        if self._lossy:
            survives = CONTENDED_GUESS if routes.contended else 1.0
            up = up * tree.upward_probabilities(survives * routes.hop)
            down = down * tree.downward_probabilities(survives * routes.reception)
            node = root - self.addresses.start
            covariance = Dense(self.covariances[node].copy())
            model = replace(model, initial_mean=self.means[node].copy(), initial_covariance=covariance)
        star = replace(Routes.star(model.sensors, np.minimum(up, down)), uplink=up, downlink=down)
        return replace(self.deployment, model=model, routes=star, hosts=range(model.sensors, model.sensors + 1))

    def _predictions(self, now: Now) -> list[HeldPrediction]:
        """What the sensors censor against."""
        if self._chooser.rule.needs == "nothing":
            return []
        for centre in self._centres.values():
            centre.announce(Now(now.step, centre.deployment.routes, np.zeros(0), {}))
        if not self._lossy:
            roots = self._roots[self.owners]
            return [
                HeldPrediction(centre.last_prediction, _current_threshold(centre.rule), (roots == root).nonzero()[0])
                for root, centre in self._centres.items()
            ]
        means, covariances = self._told
        self._told = predict_means(means, now.step), predict_covariances(covariances, now.step)
        return HeldPrediction.of_sensors(*self._told, self._thresholds, self.owners)

    def _sweep_up(self, now: Now, chosen: Bools) -> Talk[dict[int, list[News]]]:
        """Returns, by address, the news from each sensor itself and from its children."""
        in_hand: dict[int, list[News]] = {}
        for node in np.unique(self.owners[chosen]).tolist():
            own = chosen & (self.owners == node)
            news = News(self._rows[own], now.readings[own], np.zeros(np.count_nonzero(own)))
            in_hand[node + self.addresses.start] = [news]
        for level in range(self._tree.deepest, 0, -1):
            senders = sorted(address for address in in_hand if self._tree.depth[address] == level)
            said = {sender: self._shortest(now.step, in_hand[sender]) for sender in senders}
            parents = self._tree.parent[self._tree.levels[level]]
            heard = self._up.hear((yield [self._message(self._up, said, self._tree.parent[senders], parents)]))
            for listener, news in zip(heard.listeners.tolist(), _news_in(heard), strict=True):
                in_hand.setdefault(listener, []).append(news)
        return in_hand

    def _hand_down_news(self, now: Now, in_hand: dict[int, list[News]]) -> Talk[None]:
        tree = self._tree
        said = {root: self._shortest(now.step, in_hand[root]) for root in self._centres if root in in_hand}
        as_heard = self._down.as_heard(self._message(self._down, said))
        by_root = dict(zip(said, _news_in(as_heard), strict=True))
        for _ in range(tree.deepest):
            said = {sender: news for sender, news in said.items() if tree.is_inner[sender]}
            heard = self._down.hear((yield [self._message(self._down, said)]))
            each = _news_in(heard)
            from_parent = tree.parent[heard.listeners] == heard.senders[heard.messages]
            receptions = zip(heard.listeners[from_parent].tolist(), heard.messages[from_parent].tolist(), strict=True)
            said = {listener: each[message] for listener, message in sorted(receptions)}
            by_root |= {tree.root.item(listener): news for listener, news in said.items()}
        for root in self._centres:
            self._adopt(self._roots == root, self._filter(now, root, [by_root.get(root, _QUIET)]))

    def _hand_down_posterior(self, now: Now, in_hand: dict[int, list[News]]) -> Talk[None]:
        tree = self._tree
        first = self.addresses.start
        states = self.model.states
        payloads, untold = self._correct_at_roots(now, in_hand)
        # A threshold that cannot change is known beforehand, and is not sent.
        rule = self._chooser.rule
        width = payloads.shape[1] - (not (isinstance(rule, PredictiveRule) and rule.uses_budget(rule.options)))
        for level in range(tree.deepest):
            nodes = (~untold & (tree.is_inner & (tree.depth == level))[first : self.addresses.stop]).nonzero()[0]
            said = payloads[nodes]
            tolerance = partial(spreads_of, said[:, :-1], states)
            details = {"tolerance": tolerance, "awake": tree.levels[level + 1], "extras": said[:, states:width]}
            heard = yield from self._down(nodes + first, said[:, :states], **details)
            if heard.extras is not None:
                new = untold[heard.listeners - first]
                nodes, places = np.unique(heard.listeners[new] - first, return_index=True)
                payloads[nodes, :width] = np.hstack([heard.rows, heard.extras])[heard.messages[new][places]]
                untold[nodes] = False
        told = ~untold
        means, roots = unpack_beliefs(payloads[told, :-1], states)
        self.means[told] = self._told[0][told] = means
        self.covariances[told] = self._told[1][told] = roots.mT @ roots
        if width == payloads.shape[1]:
            self._thresholds[told] = payloads[told, -1]
        untold[[root - first for root in self._centres]] = False
        self._go_on_alone(now, untold, in_hand)

    def _correct_at_roots(self, now: Now, in_hand: dict[int, list[News]]) -> tuple[Floats, Bools]:
        """For each sensor, a row for the packed posterior and the threshold, and whether it has none to pass on.

        After news, a root repeats itself in the 2nd, 4th, 8th... quiet slot, for those that missed it.
        """
        states = self.model.states
        payloads = np.zeros((len(self.addresses), states * (states + 3) // 2 + 1))
        untold = np.ones(len(self.addresses), dtype=bool)
        for root, centre in self._centres.items():
            node = root - self.addresses.start
            self._adopt(node, self._filter(now, root, in_hand.get(root, [])))
            if root in in_hand or root in self._quiet_slots:
                quiet = self._quiet_slots[root] = 0 if root in in_hand else self._quiet_slots[root] + 1
                untold[node] = quiet == 1 or quiet.bit_count() > 1
            posterior = Gaussian(self.means[node], self.covariances[node])
            payloads[node] = np.append(pack_belief(posterior), _current_threshold(centre.rule))
        return payloads, untold

    def _go_on_alone(self, now: Now, untold: Bools, in_hand: dict[int, list[News]]) -> None:
        """These sensors correct by their own readings, chosen or not, and by those that came from below."""
        own = self.own_readings(now)
        kept = untold[own.nodes]
        parts = [(own.nodes[kept], own.rows[kept], own.values[kept], np.zeros(np.count_nonzero(kept)))]
        for address, held in in_hand.items():
            node = address - self.addresses.start
            if untold[node]:
                rows, values, errors = _readings(now.step, held)
                below = self.model.sensor_of_row[rows] != address
                parts.append((np.full(np.count_nonzero(below), node), rows[below], values[below], errors[below]))
        self.correct(now, Readings(*map(np.concatenate, zip(*parts, strict=True))))

    def _filter(self, now: Now, root: int, news: list[News]) -> Estimate:
        centre = self._centres[root]
        rows, values, errors = _readings(now.step, news)
        at_centre = Now(now.step, centre.deployment.routes, np.zeros(0), {})
        if len(rows):
            details = {"labels": rows, "errors": errors if errors.any() else None}
            at_centre.inbox[READINGS] = centre.rule.uplink(at_centre, centre.rule.count(rows), values, **details)
        return centre.estimate(at_centre).report

    def _adopt(self, nodes: Bools | int, estimate: Estimate) -> None:
        """An estimate may leave out the hidden states."""
        size = len(estimate.mean)
        self.means[nodes, :size] = estimate.mean
        self.covariances[nodes, :size, :size] = estimate.covariance
        self.covariances[nodes, :size, size:] = self.covariances[nodes, size:, :size] = 0

    def _shortest(self, step: Step, held: list[News]) -> News:
        """One message for all of it. The least-squares state θ̂ of many readings says as much as they do.

        That is because the readings X θ̂ have the same XᵀR⁻¹y as the true ones, and every sensor knows X and R.
        """
        news = held[0] if len(held) == 1 else _readings(step, held)
        if len(news.values) <= self._most_values:
            return news
        observation, noise = rows_of(step, news.rows)
        whitened = noise.whiten(dense(observation)[:, : self.model.visible])
        state = np.linalg.lstsq(whitened, noise.whiten(news.values))[0]
        return News(news.rows, state, np.zeros(len(state)))

    def _message(
        self, exchange: Exchange, said: dict[int, News], to: Ints | None = None, awake: Ints | None = None
    ) -> Messages:
        rows = np.concatenate([NO_ROWS, *(news.rows for news in said.values())])
        values = np.concatenate([_QUIET.values, *(news.values for news in said.values())])
        sizes = np.array([(sender, len(news.rows), len(news.values)) for sender, news in said.items()], dtype=np.int64)
        senders, named, counts = np.ascontiguousarray(sizes.reshape(-1, 3).T)
        label_bytes = subset_bytes(named, self.model.rows)
        span = self.deployment.calibration.span_of(rows)
        details = {"labels": rows, "label_counts": named, "label_bytes": label_bytes, "span": span}
        return exchange.say(senders, values, counts, to, awake=awake, **details)


def _news_in(heard: Heard) -> list[News]:
    """That of each message."""
    if heard.labels is None or heard.label_counts is None:
        return []
    errors = np.zeros(len(heard.values)) if heard.errors is None else heard.errors
    rows, values = offsets_of(heard.label_counts).tolist(), offsets_of(heard.counts).tolist()
    return [
        News(heard.labels[rows[k] : rows[k + 1]], *(each[values[k] : values[k + 1]] for each in (heard.values, errors)))
        for k in range(len(heard.senders))
    ]


def _readings(step: Step, held: list[News]) -> News:
    """All of it together, with a value for each row."""
    parts = [_QUIET]
    for news in held:
        if len(news.values) < len(news.rows):
            fitted = dense(step.observation[news.rows])[:, : len(news.values)] @ news.values
            news = News(news.rows, fitted, np.zeros(len(fitted)))
        parts.append(news)
    rows, values, errors = map(np.concatenate, zip(*parts, strict=True))
    order = rows.argsort()
    return News(rows[order], values[order], errors[order])


def _current_threshold(rule: object) -> float:
    return rule.threshold.value if isinstance(rule, PredictiveRule) else 0.0
