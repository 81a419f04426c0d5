"""Turns Vega-Lite specs into SVG, as a process of its own: see renderer.py.

A line of input is a JSON list of requests: each a spec, or null to ask for Vega's JavaScript. Each request is answered
by a line of JSON, with either `text` or `error`.
"""

import json
import os
import signal
import sys

# Drawn while the study runs, so that the JavaScript engine has started and compiled its hot paths.
_REHEARSAL = {
    "data": {"values": [{"x": 1 + row, "y": 1 + row % 7, "m": row % 2} for row in range(40)]},
    "facet": {"field": "m"},
    "spec": {
        "encoding": {
            "x": {"field": "x", "type": "quantitative", "scale": {"type": "log"}},
            "y": {"field": "y", "type": "quantitative"},
            "color": {"field": "m"},
        },
        "layer": [{"mark": mark} for mark in ("area", "line", "point", "bar")],
    },
}


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C is the parent's to report
    import vl_convert

    vl_convert.vegalite_to_svg(_REHEARSAL, allowed_base_urls=[])
    for line in sys.stdin.buffer:
        for spec in json.loads(line):
            try:
                if spec is None:
                    reply = {"text": vl_convert.javascript_bundle()}  # type: ignore[call-arg]
                else:
                    reply = {"text": vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])}
            except ValueError as error:
                reply = {"error": str(error)}
            print(json.dumps(reply), flush=True)
    os._exit(0)


if __name__ == "__main__":
    serve()
