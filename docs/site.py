"""MkDocs hooks. The site has the repository's own layout, so that the same links serve both.

Its front page is the README, its menu is the README's list of pages, and it holds what these link to.
"""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
_LINK = re.compile(r"(?<=\]\()(?!\w+://)[^)#]+")


def on_config(config: Any) -> None:
    listed = (ROOT / "README.md").read_text("utf-8").partition("\n## Manual\n")[2]
    groups = re.findall(r"^### (.+)\n\n((?:\|.*\n)*)", listed, re.M)
    pages = {title: re.findall(r"\[([^\]]+)\]\(([^)#:]+)\)", text) for title, text in groups}
    menu = [{title: [{name: link} for name, link in links]} for title, links in pages.items()]
    config.nav = [{"Overview": "README.md"}, *menu]


def on_files(files: Files, config: Any) -> Files:
    theme = [file for file in files if file.src_dir != config.docs_dir or file.src_uri == "site.css"]
    found = [ROOT / "README.md"]
    for path in found:
        links = _LINK.findall(path.read_text("utf-8")) if path.suffix == ".md" else []
        targets = dict.fromkeys(Path(os.path.normpath(path.parent / _page(path, link))) for link in links)
        found += [target for target in targets if target not in found]
    own = [File(str(path.relative_to(ROOT)), str(ROOT), config.site_dir, False) for path in found]
    return Files([*theme, *own])


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """GitHub wants a bar in a table's code escaped, and Python-Markdown would show the backslash."""
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
    return _LINK.sub(lambda link: _page(Path(page.file.abs_src_path), link[0]), markdown)


def _page(source: Path, link: str) -> str:
    """A link to a folder shows its README."""
    return f"{link.rstrip('/')}/README.md" if (source.parent / link).is_dir() else link
