"""What a real kernel shows."""

import pytest

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
pytest.importorskip("ipykernel")

START = """
import flowjump as fj
loop = fj.Diagram({"x": fj.Integrator(0), "one": fj.Constant(1), "clock": fj.Clock(0.01)})
loop.connect("one", "x")
arc = fj.simulate(loop, 2)
"""
CELLS = {
    "last": "arc.plot('x', events=False)",
    "kept": "plot = arc.plot('x', events=False)",
    "again": "plot",
    "two": "arc.plot('x'); fj.plot_gaps(arc)",
    "diagram": "loop",
    "drawn": "loop.draw()",
    "windowless": "import matplotlib; matplotlib.use('agg'); fj.plot_events(arc)",
}


@pytest.fixture(scope="module")
def outputs():
    cells = [nbformat.v4.new_code_cell(source) for source in (START, *CELLS.values())]
    book = nbformat.v4.new_notebook(cells=cells)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        nbclient.NotebookClient(book).execute()
    shown = ([out.data for out in cell.outputs if "data" in out] for cell in book.cells[1:])
    return dict(zip(CELLS, shown, strict=True))


@pytest.mark.parametrize("cell", ["last", "kept", "again", "diagram", "drawn", "windowless"])
def test_a_cell_shows_its_picture_once_and_nothing_else(outputs, cell):
    (shown,) = outputs[cell]
    assert "image/png" in shown


def test_the_figures_of_a_cell_keep_their_order(outputs):
    signals, gaps = (shown["text/plain"] for shown in outputs["two"])
    assert "2 Axes" in signals
    assert "1 Axes" in gaps
