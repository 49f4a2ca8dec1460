"""Run the code of the README and the docs.

A page's `python` blocks run in order, in one namespace. A `text` block right after one is what that
block prints; `...` in it stands for anything. With MVMODELS_REWRITE_DOCS=1, blocks that differ from
the real output are rewritten.
"""

import contextlib
import doctest
import io
import os
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rewrite = bool(os.environ.get("MVMODELS_REWRITE_DOCS"))
    namespace = {"__name__": "__main__"}

    def run(block):
        code, shown = block.groups()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page.name, "exec"), namespace)
        plt.close("all")
        if shown is None or doctest.OutputChecker().check_output(shown, printed.getvalue(), FLAGS):
            return block.group()
        assert rewrite, f"This block:\n{code}\nprints:\n{printed.getvalue()}"
        return f"```python\n{code}```\n\n```text\n{printed.getvalue()}```\n"

    text = BLOCK.sub(run, page.read_text(encoding="utf-8"))
    if rewrite:
        page.write_text(text, encoding="utf-8")
