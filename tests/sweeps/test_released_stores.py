"""Stores that release 0.1.0 wrote open and resume, whatever has become of the blocks since."""

import itertools
import json

import pytest
from released_grids import (
    AXES,
    BLOCKS,
    ENDS,
    READY_MADE,
    STORES,
    calls,
    count,
    final_state,
    versions,
)

import flowjump as fj

STORED = json.loads(STORES.read_text())
OTHER_VERSIONS = {name for name, now in versions().items() if now != STORED["versions"][name]}

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore:.*were run again and gave the same results",
    *["ignore:.*another version of Python"] * ("python" in OTHER_VERSIONS),
)


@pytest.fixture
def store(name, tmp_path):
    if name in AXES and OTHER_VERSIONS.intersection(AXES[name][0]):
        pytest.skip("that release, too, knew this grid only with the versions that wrote the store")
    calls.clear()
    path = tmp_path / "store.jsonl"
    path.write_text(STORED[name])
    return path


@pytest.mark.parametrize("name", AXES)
def test_a_released_store_resumes_its_own_grid_and_refuses_another(name, store):
    _, axis = AXES[name]
    with pytest.raises(ValueError, match=r"another grid: it has other values of \['value'\]"):
        fj.sweep(count, {"value": axis(3), "n": [3, 4]}, store=store)
    assert (calls, store.read_text()) == ([], STORED[name])
    table = fj.sweep(count, {"value": axis(2), "n": [3, 4]}, store=store)
    assert calls == ([3, 4] * len(axis(2)))[1:]
    assert table["n squared"].tolist() == [9, 16] * len(axis(2))


def test_every_released_kind_of_block_has_a_store():
    kinds = {type(make(2)).__name__ for group in BLOCKS.values() for make in group.values()}
    assert len(kinds - {"Leaky"}) == 51


@pytest.mark.parametrize("name", ["Dwell", "Periodic", "Flow"])
def test_a_released_store_resumes_after_its_blocks_were_put_in_a_diagram(name, store):
    values = AXES[name][1](2)
    fj.Diagram({str(k): value for k, value in enumerate(values)})
    for _ in range(2):
        fj.sweep(count, {"value": values, "n": [3, 4]}, store=store)
        assert len(calls) == 7


@pytest.mark.parametrize("name", READY_MADE)
def test_a_released_store_of_a_ready_made_diagram_resumes(name, store):
    with pytest.raises(ValueError, match=r"other values of \['diagram'\], to judge by row.* 'x'"):
        fj.sweep(final_state, {"diagram": [READY_MADE[name](3)], "end": ENDS}, store=store)
    assert store.read_text() == STORED[name]
    calls.clear()
    fj.sweep(final_state, {"diagram": [READY_MADE[name](2)], "end": ENDS}, store=store)
    assert calls in ([0.25], [0.05, 0.15, 0.25])  # Two run again if the inside has changed.
    calls.clear()
    fj.sweep(final_state, {"diagram": [READY_MADE[name](2)], "end": ENDS}, store=store)
    assert calls == []


@pytest.mark.parametrize("name", ["gradient_flow"])
def test_a_store_whose_digest_cannot_be_worked_out_is_known_by_its_results(name, store):
    header, *rows = map(json.loads, STORED[name].splitlines())
    header["values"][0] = "the digest of an earlier inside"
    for row in rows:
        row["results"]["dict"].append(["seconds", 0.5])
    store.write_text("".join(json.dumps(line) + "\n" for line in [header, *rows]))

    stopwatch = itertools.count(1.0)

    def timed(diagram, end):
        return final_state(diagram, end) | {"seconds": next(stopwatch)}

    grid = {"diagram": [READY_MADE[name](2)], "end": ENDS}
    with pytest.warns(UserWarning) as caught:
        assert fj.sweep(timed, grid, store=store)["seconds"].tolist()[:3] == [0.5, 0.5, 0.5]
    assert "2 of its 3 points were run again" in str(caught[0].message)
    calls.clear()
    with pytest.warns(UserWarning, match="3 of the 4 points .* different code"):
        fj.sweep(timed, grid, store=store)
    assert calls == []
    with pytest.raises(ValueError, match="another grid"):
        fj.sweep(timed, {"diagram": [READY_MADE[name](3)], "end": ENDS}, store=store)


@pytest.mark.parametrize("name", ["gradient_flow"])
def test_the_remedy_for_a_store_that_is_refused_on_its_results_works(name, store):
    grid = {"diagram": [READY_MADE[name](3)], "end": ENDS}
    with pytest.raises(ValueError, match='set "values" to null'):
        fj.sweep(final_state, grid, store=store)
    header, rest = STORED[name].split("\n", 1)
    store.write_text(json.dumps(json.loads(header) | {"values": None}) + "\n" + rest)
    calls.clear()
    fj.sweep(final_state, grid, store=store)
    assert calls == [0.25]
