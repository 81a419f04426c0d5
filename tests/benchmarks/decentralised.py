"""The time that the filters on a field's sensors take, beside `gabp_local` speaking in every slot."""

from .bench import command, show


def large_field(sensors=100_000):
    """100 slots of a diffusion field: the whole command, with set-up, rehearsals and report."""

    def whole_command(method):
        return command({"world": {"kind": "diffusion", "sensors": sensors}, "methods": {"local": method}})

    always = whole_command({"estimate": "gabp_local"})
    show(f"gabp_local, {sensors:,} nodes", always.wall, "s")
    others = {
        "delta + gabp_local, a threshold for means": {"send": {"kind": "delta", "threshold": 0.06}},
        "delta + gabp_local, a threshold for beliefs": {"send": {"kind": "delta", "threshold": 0.02}},
        "delta + gabp_local, a budget of 25%": {"send": "delta", "budget": 0.25},
        "alone": {"estimate": "alone"},
    }
    for name, method in others.items():
        other = whole_command({"estimate": "gabp_local"} | method)
        show(f"{name}: time over that", other.wall / always.wall, at_most=1)
        show("its peak memory", other.gigabytes, "GB", at_most=2)
