"""The manual's examples run, and its generated pages are current."""

import re
import runpy
import shlex

import pytest

import fdaframe as fda
from tests.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.filterwarnings("ignore:Interpolated", "ignore:Held")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_links_lead_somewhere(page, run, tmp_path):
    text, names = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
    # A block under a link to a file is that file's source.
    for link, language, code in re.findall(r"(\):\n\n)?```(\w+)\n(.*?)```", text, flags=re.S):
        if language == "python" and not link:
            exec(code, names)
        elif language == "yaml":
            (tmp_path / "example.yaml").write_text(code, encoding="utf-8")
            assert fda.Model.from_spec(tmp_path / "example.yaml").terms
        for line in code.splitlines() if language == "bash" else ():
            if line.startswith("fdaframe "):
                run(*shlex.split(line, comments=True)[1:])


def test_generated_pages_are_current():
    for path, text in runpy.run_path(ROOT / "docs" / "generate.py")["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "run: python docs/generate.py"
