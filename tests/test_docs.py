"""Runs the examples of each page in order, in a scratch folder. `console` blocks are long runs, and are left out."""

import contextlib
import os
import re
import runpy
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from bpdecode import files

PROJECT = Path(__file__).parent.parent
PAGES = ["README.md", *sorted(str(page.relative_to(PROJECT)) for page in PROJECT.glob("docs/**/*.md"))]
# Installing and testing are what led here.
SET_UP = re.compile(r"^(pip install [^&\n]*(&& )?|git clone .*)(pytest.*)?|^pytest.*", re.MULTILINE)


def examples(page):
    text = (PROJECT / page).read_text(encoding="utf-8")
    for block in re.finditer(r"^( *)```(python|sh)\n(.*?)^\1```", text, re.MULTILINE | re.DOTALL):
        lines_before = text.count("\n", 0, block.start(3))
        yield block[2], "\n" * lines_before + re.sub(f"(?m)^{block[1]}", "", block[3])


def run_shell(script):
    command = ["bash", "-e", "-o", "pipefail", "-c", SET_UP.sub("", script)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True) as shell:
        try:
            assert shell.wait(timeout=300) == 0, script.strip()
        finally:
            with contextlib.suppress(ProcessLookupError):  # a failed example may leave its server behind
                os.killpg(shell.pid, signal.SIGKILL)


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))])
def test_the_examples_run(page, tmp_path, monkeypatch):
    for folder in ("circuits", "benchmarks"):
        shutil.copytree(PROJECT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("BPDECODE_TOKEN", raising=False)
    namespace = {"__name__": "__main__"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, PROJECT / page, "exec"), namespace)
        else:
            run_shell(code)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", (PROJECT / page).read_text(encoding="utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose):
        target = (PROJECT / page).parent / file if file else PROJECT / page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_reference_is_that_of_the_docstrings():
    made = runpy.run_path(str(PROJECT / "docs" / "make_reference.py"))["pages"]()
    kept = {path.name: path.read_text(encoding="utf-8") for path in PROJECT.glob("docs/reference/*.md")}
    assert sorted(name for name in made | kept if made.get(name) != kept.get(name)) == [], "run docs/make_reference.py"


def test_the_circuits_are_what_their_commands_make(tmp_path, monkeypatch):
    shutil.copytree(PROJECT / "circuits", tmp_path / "circuits", ignore=shutil.ignore_patterns("*.stim"))
    monkeypatch.chdir(tmp_path)
    for _, code in examples("circuits/README.md"):
        run_shell(code)
    made, kept = (
        {path.name: files.read_circuit(path) for path in root.glob("circuits/*.stim")} for root in (tmp_path, PROJECT)
    )
    assert made == kept
