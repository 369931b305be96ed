"""Arcs as tables, as python-control responses and as MATLAB files."""

import io
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import first_script, ramp, wired
from pytest import approx
from scipy.io import loadmat

import flowjump as fj


@pytest.fixture(scope="module")
def arc():
    return fj.simulate(first_script(), 1)


def test_exports(arc, tmp_path):
    table = arc.to_pandas()
    assert list(table) == ["t", "j", "plant[0]", "plant[1]", "hold[0]", "hold[1]", "gain", "V"]
    assert np.array_equal(table["plant[1]"], arc["plant"][1])
    response = arc.to_control(["plant"], times=[0, 0.5])
    assert response.output_labels == ["plant[0]", "plant[1]"]
    assert np.array_equal(response.outputs, arc.sample([0, 0.5])["plant"])
    arc.to_mat(tmp_path / "arc.mat")
    contents = loadmat(tmp_path / "arc.mat", simplify_cells=True)
    assert np.array_equal(contents["signals"]["plant"], arc["plant"].T)
    assert np.array_equal(contents["events"]["trigger"]["t"], arc.events["trigger"].t)


def numbered(names):
    """Return an arc in which the signal of each name is its place in the list."""
    return fj.simulate(fj.Diagram({name: fj.Constant(k) for k, name in enumerate(names)}), 1)


def mat(arc):
    file = io.BytesIO()
    arc.to_mat(file)
    return loadmat(io.BytesIO(file.getvalue()), simplify_cells=True)


def test_every_output_of_a_nested_diagram_without_a_main_one_is_exported():
    inner = fj.Diagram({"a": fj.Constant(1), "b": fj.Constant(2)}, outputs={"p": "a", "q": "b"})
    blocks = {"inner": inner, "x": ramp(), "when": fj.Dwell(fj.Crossing(lambda t, x: x - 5), 1)}
    arc = fj.simulate(wired(blocks, "x > when"), 1)
    assert arc.names == ["inner.p", "inner.q", "x"]
    assert arc.to_pandas().iloc[0].to_dict() == {"t": 0, "j": 0, "inner.p": 1, "inner.q": 2, "x": 0}


def test_matlab_fields_tell_like_names_apart():
    fields = mat(numbered(["a b", "a_b", "a_b_2", "θ", "ω", "Δé", "2nd"]))["signals"]
    expected = ["a_b_3", "a_b", "a_b_2", "theta", "omega", "Deltae", "x2nd"]
    assert {field: values[0] for field, values in fields.items()} == {
        field: k for k, field in enumerate(expected)
    }


NAMES = st.lists(
    st.text("at_2.θ温[0]", min_size=1, max_size=4)
    | st.sampled_from(["a" * 70, "a" * 71, "t[0]", "t"]),
    min_size=1,
    max_size=8,
    unique=True,
)


@pytest.mark.filterwarnings("ignore:the label .* is taken")
@given(NAMES)
def test_no_export_loses_or_swaps_a_signal_whatever_the_names(names):
    arc, places = numbered(names), list(range(len(names)))
    assert arc.to_pandas().iloc[0].tolist()[2:] == places
    response = arc.to_control()
    assert response.outputs[:, 0].tolist() == places
    assert len(set(response.output_labels)) == len(names)
    contents = mat(arc)
    found = {contents["names"]["signals"][f]: y[0] for f, y in contents["signals"].items()}
    assert found == dict(zip(names, places, strict=True))


def test_a_label_that_is_taken_gets_a_number_and_a_warning():
    arc = fj.simulate(fj.Diagram({"x": fj.Constant([1, 2]), "x[0]": fj.Constant(3)}), 1)
    with pytest.warns(UserWarning, match=r"'x\[0\]' is taken, so that of 'x' is 'x\[0\]_2'"):
        row = arc.to_pandas().iloc[0]
    assert row[2:].to_dict() == {"x[0]_2": 1, "x[1]": 2, "x[0]": 3}
    with pytest.warns(UserWarning, match="'a_b' is taken"):
        assert numbered(["a.b", "a_b"]).to_control().output_labels == ["a_b_2", "a_b"]


class Counted:
    calls = 0

    @staticmethod
    def step(t, u):
        Counted.calls += 1
        return u + 1


@pytest.mark.parametrize(
    "export",
    [
        fj.Arc.to_pandas,
        mat,
        lambda arc: arc.to_control(times=[0.1, 0.2]),
        lambda arc: arc.between(0.2, 0.4).to_pandas([f"{name}[0]" for name in arc.names]),
    ],
)
def test_an_export_calls_each_function_of_a_chain_equally_often(export):
    def calls(length):
        blocks = {"f0": ramp()} | {f"f{k + 1}": fj.Function(Counted.step) for k in range(length)}
        chain = wired(blocks, *(f"f{k} > f{k + 1}" for k in range(length)))
        Counted.calls = 0
        export(fj.simulate(chain, 1))
        return Counted.calls

    assert calls(40) <= 10 * calls(4)


def test_python_control_takes_step_info_from_a_response():
    system, times = ct.tf(1, [1, 0.6, 1]), np.linspace(0, 40, 801)
    arc = fj.simulate(wired({"r": fj.Constant(1), "G": system}, "r > G"), 40)
    expected = ct.step_info(ct.step_response(system, times).outputs, times)
    one, both = arc.to_control("G", times), arc.to_control(times=times)
    assert ct.step_info(one, one.time) == approx(expected)
    assert ct.step_info(one.outputs[0], one.time) == approx(expected)
    assert ct.step_info(pickle.loads(pickle.dumps(both)), times)[1][0] == approx(expected)
