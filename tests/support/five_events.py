"""The five real events, as the demo has them, and the same with a fuller book where the reference cases are at hand."""

import pytest

from tests.support.java import ROOT

DEMO = ROOT / "cli" / "demo_data"
REFERENCE = ROOT.parent / "shared"
INPUTS = ("positions.csv", "orders.csv", "open-interest.csv", "prices.csv", "events.json")
TABLES = ("adjustments", "positions", "payments", "cancellations", "instructions", "exceptions")
needs_reference = pytest.mark.skipif(not (REFERENCE / "check").exists(), reason="the reference material is not here")


def adjust_arguments(folder, out, **replaced):
    paths = {name.split(".")[0]: folder / name for name in INPUTS if (folder / name).exists()} | replaced
    return ["adjust", *(part for name, path in paths.items() for part in (f"--{name}", path)), "--out", out]


def written(folder):
    return {name: (folder / f"{name}.csv").read_text("utf-8") for name in TABLES}
