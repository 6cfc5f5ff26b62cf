"""Brings into the site what the manual links to outside this folder."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]


def on_files(files, config):
    for source, name in ("README.md", "index.md"), ("stores/README.md", "stores/README.md"):
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](").replace("](../docs/", "](../")
        files.append(File.generated(config, name, content=text))
    for path in (ROOT / "LICENSE", *ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("examples/*.py")):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    for folder in ("stores", "notebooks", "examples"):
        markdown = markdown.replace(f"../{folder}/", f"{folder}/")
    return markdown
