"""The package installs whole, and its layers stay apart."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import flowjump as fj

ROOT = Path(__file__).parents[2]
FOLDERS = {"api": "flowjump", "blocks": "flowjump/blocks", "systems": "flowjump/systems"}
HEAVY = {"control", "cvxopt", "joblib", "matplotlib", "networkx", "numba", "pandas", "sympy"}


def python(code, folder):
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, check=True, capture_output=True, text=True
    ).stdout


def test_wheel_holds_every_module(tmp_path):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, tmp_path)
    python("from setuptools.build_meta import build_wheel; build_wheel('dist')", tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        held = {name for name in wheel.namelist() if name.startswith("flowjump/")}
    assert held == {"flowjump/py.typed"} | {
        f"{package}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for path in (ROOT / folder).rglob("*.py")
    }


def test_heavy_libraries_wait_for_their_first_use(tmp_path):
    loaded = python("import sys, flowjump; print(*sys.modules)", tmp_path).split()
    assert not HEAVY & set(loaded)


def test_without_numba_only_compiling_fails_and_says_what_to_install(tmp_path):
    code = """
import sys
sys.modules["numba"] = None
import flowjump as fj
decay = fj.Flow(lambda t, x, u, params: -x, x0=1)
print(fj.simulate(decay, 1).status)
try:
    fj.simulate(decay, 1, compile=True)
except ImportError as error:
    print(error)
"""
    status, message = python(code, tmp_path).splitlines()
    assert status == "completed"
    assert "pip install" in message
    assert "[fast]" in message


def test_blocks_know_nothing_of_systems():
    texts = {path.name: path.read_text(encoding="utf-8") for path in ROOT.glob("blocks/*.py")}
    assert [name for name, text in texts.items() if "flowjump.systems" in text] == []


def test_every_public_name_has_a_docstring():
    assert [name for name in fj.__all__ if not getattr(fj, name).__doc__] == []
