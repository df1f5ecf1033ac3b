"""Writes docs/reference/ from the docstrings of the public names. Run it after changing one."""

import ast
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bpdecode

FOLDER = Path(__file__).parent / "reference"
# Each page's title, and the packages whose public names it holds.
PAGES = {
    "decoding": ("Decoding", ["decoding"]),
    "streams-and-learning": ("Streams and learning", ["streaming", "learning"]),
    "codes-and-noise": ("Codes and noise", ["codes", "noise"]),
    "studies": ("Studies", ["studies"]),
    "tensor-networks": ("Tensor networks and states", ["network"]),
    "ising": ("The Ising model", ["ising"]),
}
FIRST = {"Decoder", "StreamDecoder", "TensorNetwork", "contract"}  # on their pages; the rest go by the alphabet
NOTICE = "<!-- Written by docs/make_reference.py from the docstrings. Change those, and run it. -->"
LISTS = "Args", "Attributes", "Raises", "Warns"
SECTION = re.compile(
    rf"^({'|'.join(LISTS)}|Returns|Yields|Notes?|Examples?):\n((?:(?:    .*)?(?:\n|$))*)", re.MULTILINE
)
WIDTH = 100


def public_names() -> Iterator[tuple[str, Any, str]]:
    """Each name, its object and its package."""
    for name in bpdecode.__all__:
        item = getattr(bpdecode, name)
        if inspect.ismodule(item):
            yield from ((f"{name}.{inner}", getattr(item, inner), name) for inner in item.__all__)
        else:
            yield name, item, item.__module__.split(".")[1]


def section(match: re.Match[str]) -> str:
    """One section of a Google-style docstring, in Markdown."""
    title, body = match[1], textwrap.dedent(match[2]).strip()
    if title.startswith("Example"):
        blocks = [f"```pycon\n{block}\n```" if block.startswith(">>>") else block for block in body.split("\n\n")]
        return "\n\n".join(blocks) + "\n\n"
    if title not in LISTS:
        return f"**{title}:** {body}\n\n"
    items = re.sub(r"^([*\w][\w.*, ]*): ", r"- `\1`: ", re.sub(r"\n +", " ", body), flags=re.MULTILINE)
    return f"**{'Arguments' if title == 'Args' else title}:**\n\n{items}\n\n"


def prose(item: Any) -> str:
    return SECTION.sub(section, inspect.getdoc(item) or "").strip()


def signature(name: str, function: Any) -> str:
    """As the source has it, since the types' aliases read better than what they stand for."""
    node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(node, ast.FunctionDef)
    for names in (node.args.posonlyargs, node.args.args):
        names[:] = [one for one in names if one.arg not in ("self", "cls")]
    text, depth, parts = ast.unparse(node.args), 0, [""]
    for letter in re.sub(r"(: [^=]+)=", r"\1 = ", text):
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    parts = [part.strip() for part in parts]
    returns = ast.unparse(node.returns) if node.returns else "None"
    end = "" if returns == "None" else " -> " + returns.strip("'")
    line = f"{name}({', '.join(parts)}){end}"
    if len(line) > WIDTH:
        line = f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){end}"
    return f"```py\n{line}\n```"


def constructor(name: str, cls: type) -> Iterator[str]:
    """Its signature, or its fields if it is a record. A class that users do not build has neither."""
    if dataclasses.is_dataclass(cls) or hasattr(cls, "_fields"):
        fields = getattr(cls, "_fields", None) or [field.name for field in dataclasses.fields(cls)]
        if "Attributes:" not in (inspect.getdoc(cls) or ""):
            yield "**Fields:** " + ", ".join(f"`{field}`" for field in fields if not field.startswith("_"))
    elif inspect.isfunction(cls.__init__) and "Args:" in f"{inspect.getdoc(cls)}{cls.__init__.__doc__}":
        yield signature(name, cls.__init__)


def entry(name: str, item: Any, level: str = "##") -> Iterator[str]:
    yield f"{level} `{name}`"
    if inspect.isroutine(item) and callable(item):
        yield signature(name, inspect.unwrap(item))
    if not inspect.isclass(item):
        yield prose(item) if callable(item) or hasattr(item, "__get__") else f"`{item!r}`"
        return
    yield from constructor(name, item)
    yield prose(item)
    if inspect.isfunction(item.__init__) and item.__init__.__doc__:
        yield prose(item.__init__)
    ours = [base for base in reversed(item.__mro__) if base.__module__.startswith("bpdecode")]
    for member in dict.fromkeys(member for base in ours for member in vars(base) if not member.startswith("_")):
        value = getattr(item, member)
        if inspect.isroutine(value) or isinstance(value, property):
            yield from entry(f"{name}.{member}", value, "###")


def pages() -> dict[str, str]:
    """Each file's text, by its name."""
    names, texts, rows = list(public_names()), {}, []
    homes = {name: package for name, _, package in names}
    assert set(homes.values()) == {package for _, packages in PAGES.values() for package in packages}
    for page, (title, packages) in PAGES.items():
        own = [(name, item) for package in packages for name, item, home in names if home == package]
        own.sort(key=lambda pair: (pair[0] not in FIRST, packages.index(homes[pair[0]]), pair[0].lower()))
        parts = [NOTICE, f"# {title}", "Each of these names lies in `bpdecode`."]
        texts[f"{page}.md"] = "\n\n".join(parts + [part for name, item in own for part in entry(name, item)]) + "\n"
        links = (f"[`{name}`]({page}.md#{name.replace('.', '').lower()})" for name, _ in own)
        rows.append(f"| [{title}]({page}.md) | {', '.join(links)} |")
    lead = "Every public name of `bpdecode`. Any other is private. `bpdecode VERB --help` lists the command's flags."
    texts["index.md"] = "\n".join(
        [NOTICE, "", "# Reference", "", lead, "", "| Page | Names |", "| --- | --- |", *rows, ""]
    )
    return texts


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path in FOLDER.glob("*.md"):
        path.unlink()
    for file, text in pages().items():
        (FOLDER / file).write_text(text, encoding="utf-8")
