"""The examples in the README, the manual and the notebooks run as written, and the links lead somewhere."""

import json
import re
import signal
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "stores" / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
RUNNABLE = [page for page in PAGES if "```python" in page.read_text(encoding="utf-8") and page.name != "files.md"]


@pytest.mark.parametrize("path", [*RUNNABLE, *ROOT.glob("notebooks/*.ipynb")], ids=lambda p: p.name)
def test_examples_run(path, tmp_path, monkeypatch, request):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        examples = ["".join(cell["source"]) for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    else:
        examples = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert examples
    if "import gmsh" in text:
        pytest.importorskip("gmsh", exc_type=ImportError)
    if "subprocess" not in text:
        request.getfixturevalue("one_core")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples:
        exec(example, names)
    if "gmsh" in names:
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # as Python has it; Gmsh lets a closed socket end the process


@pytest.mark.parametrize("page", PAGES, ids=lambda p: str(p.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
