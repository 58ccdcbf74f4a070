"""Redraw the manual's pictures, with the worked examples' own code: `python docs/pictures.py`."""

import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from fdaframe.cli.main import main

EXAMPLES = Path(__file__).resolve().parent / "examples"


def follow(page: Path) -> None:
    """Run a page's commands and Python in the working folder, as its reader would."""
    names: dict[str, object] = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), flags=re.S):
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "bash" else ():
            main(shlex.split(line, comments=True)[1:], standalone_mode=False)


if __name__ == "__main__":
    for page in sorted(EXAMPLES.glob(f"{sys.argv[1] if sys.argv[1:] else '*'}.md")):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            follow(page)
            for picture in Path().glob("*.png"):
                shutil.copy(picture, EXAMPLES)
