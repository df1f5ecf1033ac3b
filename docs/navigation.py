"""A hook of mkdocs that orders the site's menu. A new page joins it by lying in one of the folders."""

from pathlib import Path
from typing import Any


def on_config(config: Any) -> None:
    docs = Path(config.docs_dir)

    def pages(folder: str) -> dict[str, list[str]]:
        names = sorted((path.name for path in docs.glob(f"{folder}/*.md")), key=lambda name: (name != "index.md", name))
        return {folder.capitalize(): [f"{folder}/{name}" for name in names]}

    inside = {"How it works": ["method.md", "architecture.md"]}
    config.nav = ["index.md", "tutorial.md", *map(pages, ["guides", "reference", "measurements"]), inside]
