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
    "samples": "arc.sample([k / 100 for k in range(201)])",
    "events": "arc.events['clock']",
    "all events": "arc.events",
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


def lines(outputs, cell):
    (shown,) = outputs[cell]
    return [" ".join(line.split()) for line in shown["text/plain"].splitlines()]


def test_samples_are_a_table_of_their_first_and_last_rows(outputs):
    first, last = (
        [f"{t} {t} 1" for t in ts] for ts in ((0, 0.01, 0.02, 0.03), (1.97, 1.98, 1.99, 2))
    )
    head = ["Samples of 2 signals at 201 times", "t x one"]
    assert lines(outputs, "samples") == [*head, *first, "... ... ...", *last]


def test_events_show_their_summary_and_a_few_times(outputs):
    summary = "201 events; gaps 0.01 to 0.01, mean 0.01"
    assert lines(outputs, "events") == [summary, "t 0 0.01 0.02 0.03 ... 1.97 1.98 1.99 2"]
    assert lines(outputs, "all events") == [f"clock {summary}"]


def test_the_figures_of_a_cell_keep_their_order(outputs):
    signals, gaps = (shown["text/plain"] for shown in outputs["two"])
    assert "2 Axes" in signals
    assert "1 Axes" in gaps
