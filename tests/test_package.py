"""The package's shape: what is public, what imports what, and what an import costs."""

import ast
import doctest
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from interface import public_objects

import bpdecode

PACKAGE = Path(bpdecode.__file__).parent
# Each part may import only from earlier rows.
LAYERS = [
    ["_basics"],
    ["_native"],
    ["files"],
    ["_dem", "network"],
    ["decoding"],
    ["streaming", "learning", "codes", "ising"],
    ["noise"],
    ["studies"],
    ["service"],
    ["cli"],
    ["__main__"],
]
RANKS = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}
# The decoder's stages, in the order that data takes.
STAGES = ["_model", "_gf2", "_reweighting", "_matching", "_beliefs", "_search", "_sums", "_decision"]
PUBLIC = dict(public_objects(bpdecode, "bpdecode"))
EXAMPLES = [name for name, item in PUBLIC.items() if ">>>" in (inspect.getdoc(item) or "")]


def test_every_public_name_has_a_docstring():
    assert "bpdecode.Decoder.decode_batch" in PUBLIC and "bpdecode.codes.toric" in PUBLIC
    # A dataclass without a docstring is given its signature as one.
    missing = [
        name
        for name, item in PUBLIC.items()
        if (inspect.getdoc(item) or "").partition("(")[0] in ("", name.split(".")[-1])
    ]
    assert missing == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_of_a_public_name_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {"__name__": "__main__"}, name, None, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(example).failed


def is_module(parts):
    return PACKAGE.joinpath(*parts, "__init__.py").exists() or PACKAGE.joinpath(*parts).with_suffix(".py").exists()


def modules_used_by(path):
    """Each as the tuple of its names below `bpdecode`."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "bpdecode":
            names = [f"bpdecode.{node.attr}"]
        for parts in (tuple(name.split(".")[1:]) for name in names if name.startswith("bpdecode.")):
            if not is_module(parts[:1]):  # a public name
                yield (getattr(bpdecode, parts[0]).__module__.split(".")[1],)
            else:
                yield parts if is_module(parts) else parts[:-1]


@pytest.fixture(scope="module")
def imports():
    """Pairs of a module and one that it uses."""
    paths = set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}
    pairs = {
        (path.relative_to(PACKAGE).with_suffix("").parts, used) for path in paths for used in modules_used_by(path)
    }
    assert (("decoding", "_decoder"), ("_dem",)) in pairs
    return sorted(pairs)


def described(pairs):
    return "\n".join(f"{'/'.join(user)}.py imports {'.'.join(used)}" for user, used in pairs)


def test_imports_point_one_way(imports):
    backwards = [(user, used) for user, used in imports if user[0] != used[0] and RANKS[used[0]] >= RANKS[user[0]]]
    assert not backwards, described(backwards)


def test_a_package_takes_only_what_the_init_of_another_offers(imports):
    reaching = [(user, used) for user, used in imports if user[: len(used) - 1] != used[:-1]]
    assert not reaching, described(reaching)


def test_a_stage_takes_only_from_earlier_stages(imports):
    inside = [(user, used) for user, used in imports if user[0] == used[0] == "decoding" and user[1] in STAGES]
    later = [(user, used) for user, used in inside if not set(used[1:2]) & set(STAGES[: STAGES.index(user[1]) + 1])]
    assert inside and not later, described(later)


def test_decoding_loads_no_engine_and_nothing_loads_plotting_dask_or_web_code():
    script = """
import sys, stim, bpdecode
bpdecode.Decoder.from_detector_error_model(stim.DetectorErrorModel("error(0.1) D0 L0")).decode_soft_batch([[1]])
bpdecode.StreamDecoder, bpdecode.sinter_decoders
print(*sys.modules)
bpdecode.contract, bpdecode.codes, bpdecode.noise, bpdecode.ising
print(*sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    decoding, everything = (set(line.split()) for line in printed.splitlines())
    assert "numba" in decoding and "bpdecode.network" in everything - decoding
    assert everything & {"matplotlib", "dask", "distributed", "fastapi", "uvicorn", "pydantic", "pymatching"} == set()


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="Decodr"):
        _ = bpdecode.Decodr
