"""Writes scenario.md from the JSON Schema. Run it with `make docs`."""

import json
from pathlib import Path
from typing import Any

from sensornet.catalogue import load_kinds
from sensornet.options import KEYS
from sensornet.scenario.schema import json_schema

OPENING = """\
# Scenario reference

This page is generated from the schema by `make docs`. `sensornet schema > scenario.schema.json` gives your editor the
same; with the YAML language server, start a scenario with `# yaml-language-server: $schema=scenario.schema.json`.

- Wherever there is a `kind`, a bare word means that kind with its defaults: `send: censor` is `send: {kind: censor}`.
- File names are relative to the scenario file. [Input files](input-files.md) says what they may look like.
- A share may be written as `0.05` or `5%`.
- `sweep` and `--set` take dotted paths, such as `world.sensors` or `methods.mine.estimate.rank`. `--set` replaces any
  sweep of its path, and `--set "sweep.budget=[0.1, 0.2]"` sets one.
"""
GROUPS = {
    "Method": "Each of `methods`",
    "NetworkOptions": "`network`",
    "Failure": "Each of `network.failures`",
    "PathLoss": "`network.path_loss`",
    "Feedback": "`send.feedback`",
    "Columns": "`world.columns`",
    "TableFormat": "`world.format`",
}


def table(group: dict[str, Any]) -> str:
    rows = []
    for key, field in group["properties"].items():
        if key != "kind":
            default = KEYS[key].default if key in KEYS and key != "topology" else field.get("default")
            shown = "" if default in (None, []) else "`" + json.dumps(default).strip('"') + "`"
            words = [str(word) for choice in (field, *field.get("anyOf", ())) for word in choice.get("enum", ())]
            choices = f" One of `{'`, `'.join(words)}`." if words and key != "precision" else ""
            required = key in group.get("required", ())
            rows.append(f"| `{key}` | {'required' if required else shown} | {field['description']}{choices} |\n")
    return "\n| Key | Default | Meaning |\n| --- | --- | --- |\n" + "".join(rows) if rows else ""


def reference() -> str:
    schema = json_schema()
    shared = schema["$defs"]
    fields = schema["properties"] | shared["Method"]["properties"] | shared["NetworkOptions"]["properties"]
    text = OPENING + "\n## Top level\n" + table(schema)
    text += "".join(f"\n### {title}\n{table(shared[name])}" for name, title in GROUPS.items())
    for key, kinds in KEYS.items():
        text += f"\n## Kinds of `{key}`\n"
        for group in fields[key]["anyOf"]:
            kind = group["properties"]["kind"] if "properties" in group else None
            if kind and kinds.implementations[kind["const"]].__module__.startswith("sensornet."):
                about = (
                    f"{kind['description']} {group['description']}"
                    if kind["const"] == "linear"
                    else kind["description"]
                )
                text += f"\n### `{kind['const']}`\n\n{about}\n{table(group)}"
    return text


if __name__ == "__main__":
    load_kinds()
    Path(__file__).with_name("reference").joinpath("scenario.md").write_text(reference(), encoding="utf-8")
