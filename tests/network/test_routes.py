import networkx as nx
import numpy as np
import pytest
from studies import beliefs, linear, run

from sensornet.numerics.graphs import barycentre


def links_file(folder, rows):
    (folder / "links.csv").write_text("from,to,delivery\n" + "".join(f"{a},{b},{rate}\n" for a, b, rate in rows))
    return {"kind": "file", "links": folder / "links.csv"}


def test_routes_take_the_fewest_expected_transmissions(tmp_path):
    rng, graph = np.random.default_rng(0), nx.connected_watts_strogatz_graph(15, 4, 0.5, seed=0)
    rates = {pair: rng.uniform(0.2, 1) for a, b in graph.edges for pair in ((a, b), (b, a))}
    topology = links_file(tmp_path, [(*pair, rate) for pair, rate in rates.items()]) | {"centre": 14}
    nodes = run({"kind": "spiral", "sensors": 14}, slots=1, network={"topology": topology}).nodes
    paths = nx.shortest_path(graph, target=14, weight=lambda a, b, _: 1 / (rates[a, b] * rates[b, a]))
    assert nodes.parent.tolist()[:14] == [str(paths[node][1]) for node in range(14)]


def test_a_sensor_with_no_route_is_named_and_its_messages_are_dropped(tmp_path):
    topology = links_file(tmp_path, [("a", "sink", 1), ("b", "c", 1)])
    results = run(linear(readings=[[2, 2, 2]]), network={"topology": topology})
    assert "no route" in results.warnings[0] and "'b', 'c'" in results.warnings[0]
    assert (results.slots.delivered[0], results.slots.dropped[0]) == (1, 2)
    np.testing.assert_allclose(beliefs(results)[0], [[1, 0, 0]])


def test_a_base_station_that_only_listened_is_heard_as_it_hears(tmp_path):
    topology = links_file(tmp_path, [("a", "b", 1), ("b", "a", 1), ("b", "sink", 1)])
    assert run(linear(readings=[[2, 2]]), network={"topology": topology}).slots.delivered[0] == 2


def test_routes_are_mended_when_a_relay_fails(tmp_path):
    topology = links_file(tmp_path, [(*pair.split("-"), 1) for pair in ("a-b", "b-sink", "a-c", "c-d", "d-sink")])
    network = {"topology": topology, "failures": [{"slot": 2, "nodes": ["b"]}]}
    results = run(linear(initial_mean=[0, 0, 0, 0]), slots=3, network=network)
    assert results.slots.uplink_bytes.tolist() == [6 * 25] * 3  # 2 + 1 + 2 + 1 hops, then 3 + 2 + 1
    assert results.slots.rows_sent.tolist() == [4, 3, 3] and not results.slots.dropped.any()
    assert results.slots.peer_bytes.tolist() == [0, 4 * (4 + 17), 0]  # beacons
    assert results.nodes.set_index("node").death_slot.dropna().to_dict() == {"b": 2}


@pytest.mark.parametrize("topology", ["geometric", "grid", "kronecker"])
def test_generated_topologies_reach_everyone_over_several_hops(topology):
    row = run({"kind": "spiral", "sensors": 150}, slots=1, network={"topology": topology}).slots.iloc[0]
    assert row.delivered == 150 and row.air_bytes > 1.5 * 150 * 25


@pytest.mark.slow
def test_the_intel_lab_runs_on_its_measured_links(data):
    lab = data / "intel_lab"
    topology = {"kind": "file", "positions": lab / "mote_locs.txt", "links": lab / "connectivity.txt"}
    world = {"kind": "recorded", "data": lab / "temperature.txt", "train": 0.05, "model": "random_walk"}
    results = run(world, slots=20, network={"topology": topology}, sweep={"network.retries": [0, 7]})
    rows = results.summary
    assert results.nodes.query("role == 'centre'").node.tolist() == ["0", "0"]
    assert rows.delivered[0] < 0.7 * 52 < 0.9 * 52 < rows.delivered[1]


@pytest.mark.parametrize("places", ["id,x,y\n1,10,0\n2,20,0\n", "x,y\n10,0\n20,0\n"], ids=["with ids", "without"])
def test_unnamed_sensors_keep_their_places_when_links_name_a_centre_too(tmp_path, places):
    (tmp_path / "places.csv").write_text(places)
    np.savetxt(tmp_path / "t.txt", np.random.default_rng(0).random((10, 2)))
    world = {"kind": "recorded", "data": tmp_path / "t.txt", "positions": tmp_path / "places.csv"}
    nodes = run(world, network={"topology": links_file(tmp_path, [(0, 1, 1), (1, 2, 1)]) | {"centre": 0}}).nodes
    assert nodes.node.tolist() == ["1", "2", "0"] and nodes.x.tolist()[:2] == [10, 20]


@pytest.mark.slow
def test_the_barycentre_is_the_first_that_networkx_finds_in_the_largest_part():
    for seed in range(15):
        for graph in nx.random_geometric_graph(40, 0.2, seed=seed), nx.gnm_random_graph(30, 40, seed), nx.path_graph(6):
            largest = graph.subgraph(max(nx.connected_components(graph), key=len))
            assert barycentre(nx.to_scipy_sparse_array(graph, dtype=float)) == min(nx.barycenter(largest))


@pytest.mark.parametrize("kind", ["geometric", "grid", "kronecker", "file"])
def test_no_place_for_the_centre_needs_fewer_hops_than_the_barycentre(tmp_path, kind):
    topology = links_file(tmp_path, [(node, node + 1, 1) for node in range(19)]) if kind == "file" else {"kind": kind}
    sweep = {"network.topology.centre": [None, "barycentre"]}
    results = run({"kind": "spiral", "sensors": 20}, slots=1, network={"topology": topology}, sweep=sweep)
    by_default, at_barycentre = results.summary.transmissions
    assert at_barycentre <= by_default and "at the barycentre, node" in " ".join(results.manifest["notes"])
    assert kind != "file" or at_barycentre == 1 + sum(range(10)) + sum(range(11))


def test_a_node_that_is_called_barycentre_keeps_its_name(tmp_path):
    topology = links_file(tmp_path, [("a", "b", 1), ("b", "barycentre", 1)]) | {"centre": "barycentre"}
    assert run(linear(readings=[[2, 2]]), network={"topology": topology}).nodes.parent.tolist()[:2] == [
        "b",
        "barycentre",
    ]


@pytest.mark.parametrize("mac", ["ideal", "tsch"])
@pytest.mark.parametrize(
    ("method", "topology"),
    [
        ({"estimate": {"kind": "consensus", "rounds": 2}}, "geometric"),
        ({"send": {"kind": "censor", "threshold": 1}}, "star"),
    ],
)
def test_the_share_of_receptions_that_are_missed_is_the_loss_of_a_link(method, topology, mac):
    network = {"topology": topology, "loss": 0.1, "mac": mac, "slot_seconds": 60, "precision": "float32"}
    network["failures"] = [{"slot": 5, "share": 0.3}]
    row = run({"kind": "moving_target", "sensors": 30}, {"m": method}, slots=40, network=network).summary.iloc[0]
    assert row.missed_share == pytest.approx(0.1, abs=0.025) and row.dropped / row.messages > 0.15
