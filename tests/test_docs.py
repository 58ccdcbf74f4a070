"""The manual's examples run, and its generated pages are current."""

import re
import runpy
import shlex
import shutil
import sys
import warnings
from types import ModuleType

import numpy as np
import pytest
import yaml

import fdaframe as fda
from tests.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.filterwarnings("ignore:Interpolated", "ignore:Held")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_links_lead_somewhere(page, run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "reader", module := ModuleType("reader"))  # for pickle
    text, names = page.read_text(encoding="utf-8"), vars(module)
    if page.stem == "README":  # whose reader is in a clone
        shutil.copytree(ROOT / "specs", tmp_path / "specs")
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
    # A block under the name of a file is that file's source.
    for link, language, code in re.findall(r"(`:\n\n)?```(\w+)\n(.*?)```", text, flags=re.S):
        if language == "python" and not link:
            exec(code, names)
        elif language == "yaml":
            (tmp_path / "example.yaml").write_text(code, encoding="utf-8")
            assert fda.Model.from_spec(tmp_path / "example.yaml").terms
        for line in code.splitlines() if language == "bash" else ():
            if (command := line.rpartition(".venv/bin/")[2]).startswith("fdaframe "):
                printed = run(*shlex.split(command, comments=True)[1:]).output
        if language == "text" and page.stem == "README":
            assert all(line.strip() in printed for line in code.splitlines())
    if page.parent.name == "examples":
        drawn = {path.name for path in tmp_path.glob("*.png")}
        assert drawn == set(re.findall(r"\]\((\S+\.png)\)", text))


def test_generated_pages_are_current():
    for path, text in runpy.run_path(ROOT / "docs" / "generate.py")["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "run: python docs/generate.py"


def test_each_translation_from_r_can_be_fitted(rng):
    t, text = np.linspace(0, 20, 9), (ROOT / "docs/from-r.md").read_text(encoding="utf-8")
    z, walks = rng.normal(size=48), rng.normal(size=(2, 48, 9)).cumsum(axis=2)
    data = {
        "X": fda.Curves(walks[0], t),
        "z": z,
        "id": np.arange(48) // 4,
        "group": ["a", "b"] * 24,
    }
    responses = fda.Curves(walks[1] + z[:, None], t), walks[1, :, 0] + z
    for y, table in zip(responses, text.split("\n## ")[1:3], strict=True):
        terms = [yaml.safe_load(own) for own in re.findall(r"`(\{type: .*\})`", table)]
        assert len(terms) > 5
        for term in terms:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", fda.FdaframeWarning)
                assert (
                    fda.Model(
                        "y", [term | {"roughness": 1e-3} if term["type"] != "random" else term]
                    )
                    .fit(data | {"y": y})
                    .converged
                )
