"""The package's shape: what is public, what imports what, and what an import costs."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import bpdecode

PACKAGE = Path(bpdecode.__file__).parent
# Each part may import only from earlier rows. Private modules at the top, such as _jit, come before all.
LAYERS = [
    ["files"],
    ["network"],
    ["decoding"],
    ["models", "streaming", "learning"],
    ["codes", "ising"],
    ["noise"],
    ["studies"],
    ["service"],
    ["cli"],
]
RANKS = {part: rank for rank, parts in enumerate(LAYERS) for part in parts} | {"__main__": len(LAYERS)}


def public_objects(owner, prefix):
    if inspect.ismodule(owner):
        members = {name: getattr(owner, name) for name in owner.__all__}
    else:
        ours = [base for base in owner.__mro__ if base.__module__.startswith("bpdecode")]
        members = {name: getattr(owner, name) for base in ours for name in vars(base) if not name.startswith("_")}
    for name, member in members.items():
        is_container = inspect.ismodule(member) or inspect.isclass(member)
        if is_container or inspect.isroutine(member) or isinstance(member, property):
            yield f"{prefix}.{name}", member
        if is_container:
            yield from public_objects(member, f"{prefix}.{name}")


def test_every_public_name_has_a_docstring():
    found = dict(public_objects(bpdecode, "bpdecode"))
    assert "bpdecode.Decoder.decode_batch" in found and "bpdecode.codes.toric" in found
    # A dataclass without a docstring is given its signature as one.
    missing = [
        name
        for name, item in found.items()
        if (inspect.getdoc(item) or "").partition("(")[0] in ("", name.split(".")[-1])
    ]
    assert missing == []


def parts_used_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "bpdecode":
            names = [f"bpdecode.{node.attr}"]
        for part in (name.split(".")[1] for name in names if name.startswith("bpdecode.")):
            is_export = part in bpdecode.__all__ and part not in RANKS
            yield getattr(bpdecode, part).__module__.split(".")[1] if is_export else part


def rank(part):
    return -1 if part.startswith("_") and part not in RANKS else RANKS[part]


def test_imports_point_one_way():
    backwards = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        user = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        backwards += [(path, part) for part in parts_used_by(path) if part != user and 0 <= rank(part) >= rank(user)]
    assert backwards == []


# The decoder's folders, in the order that data takes. `_pipeline` and the files beside it see them all.
STAGES = ["_model", "_gf2", "_beliefs", "_search", "_sums", "_decision"]


def test_a_stage_takes_only_what_earlier_stages_offer():
    folders = {path.parent.name for path in (PACKAGE / "decoding").glob("*/__init__.py")}
    assert folders == {*STAGES, "_pipeline", "_bp_vacuum"}
    for place, stage in enumerate(STAGES):
        offers = [f"bpdecode.decoding.{earlier}" for earlier in STAGES[:place]]
        for path in (PACKAGE / "decoding" / stage).glob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            for module in (node.module for node in nodes if isinstance(node, ast.ImportFrom)):
                if module.startswith("bpdecode.decoding"):
                    assert module in offers or module.startswith(f"bpdecode.decoding.{stage}."), (path, module)


def test_decoding_loads_no_plotting_dask_or_web_code():
    script = """
import sys, stim, bpdecode
bpdecode.Decoder.from_detector_error_model(stim.DetectorErrorModel("error(0.1) D0 L0")).decode([1])
bpdecode.contract, bpdecode.codes, bpdecode.noise, bpdecode.ising
print(*sys.modules)
"""
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "numba" in loaded
    assert set(loaded) & {"matplotlib", "dask", "distributed", "fastapi", "uvicorn", "pydantic", "pymatching"} == set()


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="Decodr"):
        _ = bpdecode.Decodr
