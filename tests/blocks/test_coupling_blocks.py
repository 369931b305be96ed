import numpy as np
import pytest

import flowjump as fj


def test_a_schedule_cycles_through_its_graphs_from_any_start():
    arc = fj.simulate(fj.GraphSchedule(3, 0.1), (0.3, 0.75))
    assert arc.events["x"].t == pytest.approx([0.4, 0.5, 0.6, 0.7])
    assert arc.sample([0.3, 0.45, 0.5, 0.65, 0.75])["x"][0].tolist() == [0, 1, 2, 0, 1]


def coupled(block, neighbours=(0, 0, 4, 6)):
    diagram = fj.Diagram(
        {"own": fj.Constant([1, 2]), "others": fj.Constant(neighbours), "coupling": block}
    )
    diagram.connect("own", "coupling.own")
    diagram.connect("others", "coupling.neighbours")
    return diagram


def test_a_coupling_is_a_row_of_the_laplacian_of_the_graph_in_force():
    diagram = coupled(fj.LaplacianCoupling([[2, 1], [0, 3]], gain=10))
    diagram.add("graph", fj.GraphSchedule(2, 1))
    diagram.connect("graph", "coupling.mode")
    seen = fj.simulate(diagram, 2).sample([0.5, 1.5])
    assert seen["coupling"].T.tolist() == [[-10, 0], [-90, -120]]
    assert seen["coupling.disagreement"].T.tolist() == [[35, 3], [75, 3]]


def test_a_coupling_names_neighbours_of_the_wrong_width():
    with pytest.raises(fj.SimulationError, match="2 values from each of 2 neighbours"):
        fj.simulate(coupled(fj.LaplacianCoupling([1, 1]), [1, 2, 3]), 1)
    with pytest.raises(ValueError, match="not negative"):
        fj.LaplacianCoupling([1, -1])


@pytest.mark.parametrize(
    ("disagreement", "gap"), [([8, 2], 0.5 * 0.3 * 2), ([0, 2], 0.2), ([0, 0], np.inf)]
)
def test_a_broadcast_trigger_fires_on_a_ramp_at_its_threshold(disagreement, gap):
    diagram = fj.Diagram(
        {
            "ramp": fj.Signal(lambda t: t),
            "hold": fj.ZeroOrderHold(),
            "others": fj.Constant(disagreement),
            "trigger": fj.BroadcastTrigger(0.25, 0.1, floor=0.04),
        }
    )
    diagram.connect("ramp", "hold", "trigger.signal")
    diagram.connect("hold", "trigger.held")
    diagram.connect("others", "trigger.disagreement")
    diagram.connect("trigger", "hold.sample")
    expected = [k * gap for k in range(1, 9) if k * gap < 1.1]
    assert fj.simulate(diagram, 1.1).events["trigger"].t == pytest.approx(expected)


def test_recurrences_on_one_clock_step_together():
    diagram = fj.Diagram(
        {
            "a": fj.Recurrence(lambda t, x, u, params: u, x0=0, inputs=1),
            "b": fj.Recurrence(lambda t, x, u, params: x + u, x0=1, inputs=1),
            "clock": fj.Clock(1, offset=1),
        }
    )
    diagram.connect("a", "b.u")
    diagram.connect("b", "a.u")
    diagram.connect("clock", "a.step", "b.step")
    assert fj.simulate(diagram, 7).sample(range(8))["a"][0].tolist() == [0, 1, 1, 2, 3, 5, 8, 13]
