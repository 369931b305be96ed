import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import METHODS, final, wired
from scipy import stats

import flowjump as fj


def integrated(source, x0=0):
    return wired({"u": source, "x": fj.Integrator(x0)}, "u > x")


def values(source, times):
    return fj.simulate(source, max(times)).sample(times)["x"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("period", [np.inf, 70])
def test_narrow_pulse_is_not_stepped_over(method, period):
    arc = fj.simulate(integrated(fj.Pulse(period, 0.001, offset=50, high=1000)), 100, method=method)
    assert final(arc, "x") == pytest.approx([1], rel=1e-9)


def test_pulse_edges_do_not_drift_from_a_clock():
    blocks = {"pulse": fj.Pulse(0.3, 0.1), "clock": fj.Clock(0.1), "hold": fj.ZeroOrderHold()}
    arc = fj.simulate(wired(blocks, "pulse > hold", "clock > hold"), 300)
    assert arc.j[-1] == 3001
    assert arc.sample(0.1 * np.arange(3000))["hold"][0].tolist() == [1, 0, 0] * 1000


@given(st.integers(0, 10), st.integers(-20, 20), st.integers(-30, 30))
def test_pulse_from_any_start_and_at_any_duty(width, offset, start):
    pulse = fj.Pulse(1, width / 10, offset=offset / 10, low=-1, high=[2, 3])
    tenths = start + np.arange(31)
    high = (tenths >= offset) & ((tenths - offset) % 10 < width)
    arc = fj.simulate(pulse, (tenths[0] / 10, tenths[-1] / 10))
    assert (arc.sample(tenths / 10)["x"] == np.where(high, [[2], [3]], -1)).all()


def test_noise_is_gaussian_and_independent():
    first, second = values(fj.Noise(0.1, std=[2, 0.5], mean=[0, 7], seed=4), 0.1 * np.arange(3000))
    assert stats.kstest(first, stats.norm(0, 2).cdf).pvalue > 0.01
    assert stats.kstest(second, stats.norm(7, 0.5).cdf).pvalue > 0.01
    correlations = np.corrcoef([first[1:], first[:-1], second[1:]]) - np.eye(3)
    assert abs(correlations).max() < 4 / np.sqrt(3000)


@pytest.mark.parametrize("method", METHODS)
def test_noise_is_held_and_the_same_for_any_solver_or_span(method):
    drawn = values(fj.Noise(0.1, seed=1), 0.1 * np.arange(20))[0]
    diagram = integrated(fj.Noise(0.1, seed=1))
    first = fj.simulate(diagram, 0.75, method=method)
    assert final(fj.simulate(diagram, 2, resume=first), "x") == pytest.approx(drawn.sum() / 10)
    for start in (-0.35, 0.3, 0.35):
        later = fj.simulate(diagram, (start, 2), method=method)
        assert later.sample([0.37, 1])["u"][0].tolist() == drawn[[3, 10]].tolist()
    assert values(fj.Noise(0.1, seed=2), [0.05]) != drawn[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("interpolation", "area"), [("hold", 17), ("linear", 14)])
def test_replay_is_integrated_exactly(method, interpolation, area):
    source = fj.Replay([1, 2, 4], [2, 6, 1], interpolation=interpolation)
    arc = fj.simulate(integrated(source), 5, method=method)
    assert final(arc, "x") == pytest.approx([area])
    assert arc.events["u"].t.tolist() == [1, 2, 4]


def test_repeated_time_is_an_edge():
    source = fj.Replay([0, 1, 1, 2], [0, 1, 5, 7], interpolation="linear")
    assert values(source, [0.5, 1, 1.5, 3])[0].tolist() == [0.5, 5, 6, 7]
    assert fj.simulate(source, (1.5, 3))["x"][0, 0] == 6


def test_replay_gives_an_arc_back():
    arc = fj.simulate(fj.Pulse(1, 0.25, high=[1, 2]), 3)
    times = np.linspace(0, 3, 25)
    assert (values(fj.Replay(arc.t, arc["x"]), times) == arc.sample(times)["x"]).all()


@pytest.mark.parametrize(
    "index",
    [
        [0, 60, 120],
        pd.date_range("2024-03-01", periods=3, freq="min"),
        pd.date_range("2024-03-01", periods=3, freq="min").as_unit("s"),
        pd.date_range("2024-03-31 00:59", periods=3, freq="min", tz="UTC").tz_convert("CET"),
        pd.period_range("2024-03-01", periods=3, freq="min"),
        pd.to_timedelta([0, 1, 2], unit="min"),
        np.array([0, 1, 2], dtype="timedelta64[m]"),
        [datetime.datetime(2024, 3, 1, 0, minute) for minute in range(3)],
        [datetime.timedelta(minutes=minute) for minute in range(3)],
    ],
)
def test_time_like_index_counts_seconds(index):
    for source in fj.Replay(pd.Series([4, 5, 6], index)), fj.Replay(index, [4, 5, 6]):
        assert fj.simulate(source, 200).events["x"].t.tolist() == [0, 60, 120]
        assert values(source, [59, 60, 200])[0].tolist() == [4, 5, 6]


def test_origin_and_unit():
    series = pd.Series([1, 2], [datetime.date(2024, 1, 2), datetime.date(2024, 1, 4)])
    assert fj.Replay(series, origin="2024-01-01", unit="h").times.tolist() == [24, 72]
    assert fj.Replay([1000, 1003], [1, 2], origin=1000).times.tolist() == [0, 3]


def test_tables_have_time_down_and_arrays_along():
    table = pd.DataFrame({"a": [1, 2], "b": pd.array([3, 4], dtype="Int64")})
    assert values(fj.Replay(table), [1])[:, 0].tolist() == [2, 4]
    assert values(fj.Replay([0, 1], [[1, 2], [3, 4]]), [1])[:, 0].tolist() == [2, 4]
    assert values(fj.Replay([0, 1, 2], [[1, 2], [3, 4], [5, 6]]), [1])[:, 0].tolist() == [3, 4]


LOG = "time,u\n2024-03-01 00:00:00,4\n2024-03-01 00:01:00,5\n2024-03-01 00:02:00,6\n"


def log(**options):
    return pd.read_csv(io.StringIO(LOG), **options)


def record(source):
    return source.times.tolist(), source.values.T.tolist()


@pytest.mark.parametrize(
    "table",
    [
        log(parse_dates=["time"]),
        log(parse_dates=["time"])[["u", "time"]].set_axis([3, 5, 9]),
        log(index_col="time", parse_dates=True),
        log().assign(time=pd.to_timedelta([0, 1, 2], "min")),
        log().assign(time=pd.period_range("2024-03-01", periods=3, freq="min")),
        log().assign(
            time=[
                datetime.datetime.fromisoformat(f"2024-03-31 {time}")
                for time in ("01:59+01:00", "03:00+02:00", "03:01+02:00")
            ]
        ),
    ],
)
def test_a_column_of_dates_is_the_time(table):
    assert record(fj.Replay(table)) == ([0, 60, 120], [[4, 5, 6]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("heading", ["t", "Time", "t [s]", "time_ms"])
def test_a_column_of_numbers_that_looks_like_the_time_is_pointed_out(heading):
    table = pd.DataFrame({heading: [0, 0.5], "T": [20, 21]})
    with pytest.warns(UserWarning, match="is played as a signal.*set_index"):
        fj.Replay(table)
    assert record(fj.Replay(table.set_index(heading))) == ([0, 0.5], [[20, 21]])
    assert record(fj.Replay(table.index, table)) == ([0, 1], [[0, 0.5], [20, 21]])


@pytest.mark.parametrize(("interpolation", "between"), [("hold", 1), ("linear", 2)])
def test_masked_values_are_left_out(interpolation, between):
    def replay(times, values):
        return record(fj.Replay(times, values, interpolation=interpolation))

    gappy = np.ma.masked_equal([1, -999, 4], -999)
    assert replay([0, 1, 3], gappy) == ([0, 3], [[1, 4]])
    assert replay([0, 1, 3], np.ma.masked_invalid([np.nan, 2, 4])) == ([1, 3], [[2, 4]])
    assert replay(gappy, [5, 6, 7]) == ([1, 4], [[5, 7]])
    assert replay([0, 1, 3], [gappy, [5, 6, 7]]) == ([0, 1, 3], [[1, between, 4], [5, 6, 7]])


def test_a_number_as_origin_is_in_the_unit_of_the_run():
    times = pd.to_timedelta([10, 70], "s")
    for origin in (10, 10.0, "10s", np.timedelta64(10, "s"), datetime.timedelta(seconds=10)):
        assert fj.Replay(times, [1, 2], origin=origin).times.tolist() == [0, 60]
    assert fj.Replay(times, [1, 2], origin=10, unit="ms").times.tolist() == [9990, 69990]
    start = 1_700_000_000_000_000_001
    assert fj.Replay([start, start + 5], [1, 2], origin=start).times.tolist() == [0, 5]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fj.Pulse(1, 50), "duty cycle"),
        (lambda: fj.Pulse(1, 0.5, low=[0, 0], high=[1, 1, 1]), "low has 2 values"),
        (lambda: fj.Noise(1, std=-1), "std"),
        (lambda: fj.Replay([0, 2, 1], [1, 2, 3]), "fall at sample 2"),
        (lambda: fj.Replay([0, 1], [1, 2, 3]), "2 times"),
        (lambda: fj.Replay([], []), "empty"),
        (lambda: fj.Replay([1, 2, 3]), "times and values"),
        (lambda: fj.Replay(pd.Series([1, np.nan])), "sample 1, at t = 1"),
        (lambda: fj.Replay(pd.Series(["on", "off"])), "numbers"),
        (lambda: fj.Replay(pd.Series([1, 2], ["a", "b"])), "Replay: times"),
        (lambda: fj.Replay(pd.Series([1, 2], pd.to_datetime(["2024-01-01", None]))), "finite"),
        (lambda: fj.Replay(log()), "column 'time' .* index_col='time', parse_dates=True"),
        (lambda: fj.Replay(log(index_col=0)), "'2024-03-01 00:00:00' .* pd.to_datetime"),
        (lambda: fj.Replay(["08:00", "08:01"], [1, 2]), "pd.to_timedelta"),
        (lambda: fj.Replay([0, 1, 2], log(parse_dates=["time"])), "column 'time'"),
        (lambda: fj.Replay(log(parse_dates=["time"])["time"]), "column 'time'"),
        (lambda: fj.Replay(log(parse_dates=["time"]), origin=10), "give a date"),
        (lambda: fj.Replay(log(index_col=[0, 1])), "several levels"),
        (lambda: fj.Replay(log(parse_dates=["time"])[["time"]]), "no values"),
        (lambda: fj.Replay([0, 1], np.ma.masked_all(2)), "component 0 is masked"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
