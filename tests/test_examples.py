"""Each example passes its own check and draws its picture. The slow ones run in a small form."""

import runpy
import sys

import matplotlib.image
import matplotlib.pyplot as plt
import pytest

from tests.helpers import ROOT

EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_an_example(script, tmp_path, monkeypatch):
    text = script.read_text("utf-8")
    assert len(text.splitlines()) < 50 and "\nassert " in text and "Source" in text
    assert f"figures/{script.stem}.png" in (ROOT / "docs" / "gallery.md").read_text("utf-8")
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "--small"])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    assert matplotlib.image.imread(f"{script.stem}.png").std() > 0.05
