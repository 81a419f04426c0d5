import json
import subprocess
import sys

import pandas as pd

from sensornet.results.folder import Results
from sensornet.results.report import answer
from sensornet.results.tables import write_table


def said(folder, rows, swept=(), **manifest):
    """The answer to a summary whose rows are (method, swept values..., rmse, air_bytes, other columns)."""
    points, table = {}, []
    for method, *values in rows:
        more = values.pop() if isinstance(values[-1], dict) else {}
        point = points.setdefault(tuple(values[:-2]), len(points))
        table.append(dict(zip([*swept, "rmse", "air_bytes"], values, strict=True), method=method, point=point, **more))
    write_table(folder / "summary.csv", [pd.DataFrame(table)])
    manifest = {"format": 1, "digests": {}, "swept": list(swept), "failures": [], "complete": True} | manifest
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return answer(Results(folder))


TRADE_OFF = [
    ("all", 0.1, 0.1, 1000),
    ("censor", 0.1, 0.5, 100),
    ("random", 0.1, 0.9, 110),
    ("all", 0.3, 0.1, 1000),
    ("censor", 0.3, 0.3, 300),
    ("random", 0.3, 0.6, 310),
]


def test_bandwidth_is_bytes_on_air_so_ignoring_the_budget_wins_nothing(tmp_path):
    assert said(tmp_path, TRADE_OFF, ["budget"])[:2] == [
        "From 100 bytes on air per slot, the best is censor (budget 0.1): RMSE 0.5, "
        "falling to 0.3 at 300 bytes (budget 0.3).",
        "From 1,000 bytes on air per slot, the best is all: RMSE 0.1.",
    ]


def test_a_long_front_keeps_the_better_of_near_neighbours(tmp_path):
    pairs = [[(f"worse{n}", 1 / n, 4**n), (f"better{n}", 0.9 / n, 4**n + 1)] for n in range(1, 6)]
    text = " ".join(said(tmp_path, [("silent", 9, 0)] + [row for pair in pairs for row in pair]))
    assert "worse" not in text and "silent" in text and all(f"better{n}" in text for n in range(1, 6))
    assert "6 of the 11 points" in text


def test_the_cheapest_that_meets_the_target(tmp_path):
    first = said(tmp_path, TRADE_OFF, ["budget"], target_rmse=0.3)[0]
    assert first.startswith("The cheapest scheme that meets the target RMSE of 0.3 is censor (budget 0.3)")


def test_a_near_miss_is_not_rounded_onto_the_target(tmp_path):
    first = said(tmp_path, [("a", 0.30004, 10), ("b", 0.4, 5)], target_rmse=0.3)[0]
    assert first.startswith("No scheme meets the target RMSE of 0.3. The closest is a: RMSE 0.30004 for 10 bytes")


def test_different_worlds_are_not_ranked_against_each_other(tmp_path):
    rows = [("a", 0.0, 0.1, 10), ("b", 0.0, 0.2, 20), ("a", 0.5, 0.9, 30), ("b", 0.5, 0.4, 20)]
    clean, _, lossy, *_ = said(tmp_path, rows, ["network.loss"], target_rmse=0.5)
    assert clean.startswith("With network.loss 0, the cheapest scheme that meets the target RMSE of 0.5 is a:")
    assert lossy.startswith("With network.loss 0.5, the cheapest scheme that meets the target RMSE of 0.5 is b:")


def test_precision_is_a_choice_and_is_ranked(tmp_path):
    rows = [("a", "float64", 0.1, 80), ("a", "float32", 0.1 - 1e-9, 40), ("a", "float16", 0.3, 20)]
    first = said(tmp_path, rows, ["network.precision"], target_rmse=0.2)[0]
    assert "is a (network.precision float32)" in first


def test_more_bytes_for_a_rounding_error_is_no_gain(tmp_path):
    assert said(tmp_path, [("central", 0.1, 80), ("gabp", 0.1 - 1e-10, 900)])[:2] == [
        "From 80 bytes on air per slot, the best is central: RMSE 0.1.",
        "The same RMSE costs gabp 900 bytes per slot.",
    ]


def test_divergence_is_not_taken_for_a_missing_truth(tmp_path):
    assert said(tmp_path, [("a", float("inf"), 10)])[0] == "Every scheme diverged."
    best, diverged, *_ = said(tmp_path, [("a", float("inf"), 10), ("b", 0.2, 20)])
    assert "the best is b" in best and diverged.endswith("no finite RMSE: a.")


def test_overlaps_and_ties_are_mentioned(tmp_path):
    def text(margin):
        ci = {"rmse_ci95": margin}
        return " ".join(said(tmp_path, [("a", 0.5, 10, ci), ("b", 0.6, 10, ci)], target_rmse=0.55))

    assert "overlaps that of b" in text(0.06) and "reaches above the target" in text(0.06)
    assert "overlaps" not in text(0.04) and "reaches" not in text(0.04) and "One run" not in text(0.04)
    assert "One run" in text(None)
    assert "tied with b" in said(tmp_path, [("a", 0.5, 10), ("b", 0.5, 10)])[0]


def test_winners_that_smooth_or_did_not_converge_are_flagged(tmp_path):
    rows = [("s", 0.3, 10, {"smoothed_fraction": 1}), ("g", 0.2, 20, {"converged": 0.9999}), ("k", 0.1, 30)]
    text = " ".join(said(tmp_path, [*rows, ("loser", 0.9, 90, {"converged": 0})], target_rmse=0.5))
    assert "s smooths" in text and "g did not always converge" in text and "99.9%" in text
    assert "it is k: RMSE 0.1" in text and "loser" not in text


def test_no_truth_and_failures(tmp_path):
    failures = [{"method": "c", "point": 0, "error": "no"}]
    text = " ".join(said(tmp_path, [("a", None, 10), ("b", None, 0)], target_rmse=1, failures=failures))
    assert "no truth is known" in text and "0 per slot, by b" in text and "1 of 3" in text


def test_hundreds_of_worlds_still_give_a_few_sentences(tmp_path):
    sentences = said(tmp_path, [("a", seed, 0.1, 10) for seed in range(300)], ["seed"])
    assert len(sentences) < 10 and "6 of 300 settings" in " ".join(sentences)


def test_the_answer_does_not_load_the_renderer(tmp_path):
    said(tmp_path, TRADE_OFF, ["budget"])
    code = (
        "import sys; from sensornet.results.folder import Results; from sensornet.results.report import answer;"
        "assert answer(Results(sys.argv[1])) and 'vl_convert' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
