"""numba is needed only by compiled runs, and its cache serves every kind of install."""

import math
import subprocess
import sys

import pytest

import flowjump as fj

DECAY = "fj.Flow(lambda t, x, u, params: -x, x0=1)"


def output_of(script):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_only_a_compiled_run_asks_for_numba_and_its_error_says_what_to_install():
    printed = output_of(f"""
import sys
import flowjump as fj
fj.simulate({DECAY}, 1)["x"]
assert not {{"numba", "llvmlite"}} & sys.modules.keys()
sys.modules["numba"] = None
try:
    fj.simulate({DECAY}, 1, compile=True)
except ImportError as error:
    print(error)
""")
    assert "pip install numba" in printed
    assert "[fast]" in printed


def test_entry_compiles_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    from flowjump.systems.compiled import jit

    def read_only(self):
        raise PermissionError("read-only file system")

    def twice(x):
        return 2 * x

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    entry = jit.entry(twice)
    assert entry(2.0) == 4
    assert entry.stats.cache_path is None


def test_workers_load_the_kernel_from_the_cache():
    def decay(rate):
        from flowjump.systems.compiled.kernel import execute

        arc = fj.simulate(fj.Flow(lambda t, x, u, params: -rate * x, x0=1), 1, compile=True)
        return {"end": arc["x"][0, -1], "loaded": len(execute.stats.cache_hits)}

    decay(1)
    table = fj.sweep(decay, {"rate": [1, 2]}, workers=2)
    assert table["end"].tolist() == pytest.approx([math.exp(-1), math.exp(-2)], rel=1e-4)
    assert table["loaded"].tolist() == [1, 1]
