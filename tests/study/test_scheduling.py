"""Runs that are under way together, and runs that are handed to one worker."""

from collections import Counter

import pytest
from studies import assert_same_tables

import sensornet
from sensornet.catalogue import load_kinds
from sensornet.engine.host import Host, HostFailure, Stations
from sensornet.engine.interleaving import interleaved, pause
from sensornet.engine.run import Run
from sensornet.scenario.study import load_study
from sensornet.study.plan import make_plan
from sensornet.study.scheduling import ATTEMPTS, Failed, OnHost, bundles

SCENARIO = {
    "slots": 3,
    "runs": 3,
    "world": {"kind": "cyclic_shift", "states": 2, "sensors": 4},
    "methods": {"all": {}, "random": {"send": "random"}},
}


def jobs_of(scenario):
    load_kinds()
    return list(make_plan(load_study(scenario)).jobs.values())


def test_work_takes_turns_and_the_next_begins_as_one_ends():
    steps = []

    async def spell(word):
        for letter in word:
            steps.append(letter)
            await pause()
        return len(word)

    assert list(interleaved(spell, ["abcd", "x", "12"], at_once=2)) == [("x", 1), ("12", 2), ("abcd", 4)]
    assert "".join(steps) == "axb1c2d"


def test_work_that_is_given_up_is_closed_and_no_more_begins():
    closed = []

    async def wait(pauses):
        try:
            for _ in range(pauses):
                await pause()
        finally:
            closed.append(pauses)

    results = interleaved(wait, [9, 1, 5], at_once=2)
    next(results)
    results.close()
    assert closed == [1, 9]


class Distant(Host):
    """Each round is a pause. A run of the `deadly` rule kills the process that holds all runs."""

    def __init__(self, deadly=None):
        super().__init__()
        self.deadly, self.deaths, self.deployed = deadly, 0, Counter()

    def runs_at_once(self, jobs):
        return 4

    def deploy(self, groups):
        host, born, rule = self, self.deaths, groups[0].deployment.method.send.kind
        self.deployed[rule] += 1

        class Paused(Stations):
            async def call(self, *arguments):
                await pause()
                host.deaths += rule == host.deadly
                if host.deaths != born:
                    raise HostFailure("it died")
                return await super().call(*arguments)

        return Paused(groups)


@pytest.mark.slow
def test_a_run_that_kills_its_process_takes_no_other_with_it():
    host = Distant(deadly="random")
    tasks = [Run(job, number) for number in range(3) for job in jobs_of(SCENARIO)]
    results = list(OnHost(host).perform(tasks))

    assert sorted(map(id, tasks)) == sorted(id(task) for task, _ in results)
    assert all(isinstance(result, Failed) == (task.job.method.send.kind == "random") for task, result in results)
    assert host.deployed["random"] == 3 * ATTEMPTS and host.deployed["all"] > 3


@pytest.mark.slow
def test_runs_of_more_worlds_than_are_kept_may_be_under_way_together(monkeypatch):
    scenario = SCENARIO | {"runs": 1, "network": {"loss": 0.2}, "sweep": {"world.sensors": [3, 4, 5, 6]}}
    scenario["methods"] = {"censor": {"send": {"kind": "censor", "threshold": 1}}}
    expected = sensornet.run(scenario, save_estimates=True)
    monkeypatch.setattr("sensornet.api.Host", lambda _: Distant())
    assert_same_tables(sensornet.run(scenario, save_estimates=True), expected)


@pytest.mark.parametrize(("runs", "sizes"), [(1, [3, 1, 1]), (3, [5, 5, 3, 1, 1])])
def test_a_worker_gets_all_the_schemes_of_a_run_until_another_would_idle(runs, sizes):
    jobs = jobs_of(SCENARIO | {"sweep": {"world.sensors": [4, 5], "budget": [0.1, 0.2, 0.3, 0.4]}})
    worlds = [[job for job in jobs if job.scenario.site.sensors == sensors] for sensors in (4, 5)]
    tasks = [Run(job, number) for alike in worlds for number in range(runs) for job in alike]
    found = list(bundles(tasks, workers=2))

    assert [len(bundle) for bundle in found] == 2 * sizes
    assert [task for bundle in found for task in bundle] == tasks
    assert all(len({(task.job.world_key, task.number) for task in bundle}) == 1 for bundle in found)
