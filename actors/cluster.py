"""The nodes of the Ray cluster that this process is connected to."""

from __future__ import annotations

import hashlib
from importlib import metadata, util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sensornet.errors import InputError

if TYPE_CHECKING:
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy


def worker_nodes() -> list[dict[str, Any]]:
    """The living nodes that offer cores; or all living nodes, if none does."""
    import ray

    nodes = sorted((node for node in ray.nodes() if node["Alive"]), key=lambda node: node["NodeID"])
    return [node for node in nodes if node["Resources"].get("CPU")] or nodes


def on_node(node: dict[str, Any], soft: bool = False) -> NodeAffinitySchedulingStrategy:
    """A scheduling strategy. A `soft` one takes another node if this one dies, but Ray ignores it for our actors."""
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    return NodeAffinitySchedulingStrategy(node["NodeID"], soft=soft)


def check_versions(cluster: str) -> None:
    """Every node must have the code that this machine has, or results would depend on where a run lands."""
    import ray

    def installed() -> dict[str, str]:  # a local function travels by value, so it runs where sensornet is missing too
        found = {}
        for name in ("sensornet", "numpy", "scipy", "numba"):
            try:
                found[name] = metadata.version(name)
            except metadata.PackageNotFoundError:
                found[name] = "(none)"
        digest = hashlib.sha256()  # installs from different commits may have the same version
        for package in ("sensornet", "sensornet_actors"):
            spec = util.find_spec(package)
            if spec is None:
                continue
            for folder in spec.submodule_search_locations or ():
                for path in sorted(Path(folder).rglob("*.py")):
                    digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
        return found | {"sensornet source": digest.hexdigest()[:8]}

    nodes = worker_nodes()
    probe = ray.remote(num_cpus=0)(installed)
    probes = [probe.options(scheduling_strategy=on_node(node, soft=True)).remote() for node in nodes]
    ours = installed()
    for node, theirs in zip(nodes, ray.get(probes), strict=True):
        for name in ours:
            if theirs[name] != ours[name]:
                raise InputError(
                    f"version mismatch: node {node['NodeManagerAddress']} of {cluster} has {name} {theirs[name]}, and "
                    f"this machine has {name} {ours[name]}. Install the same on every node.",
                    field="--address",
                )
