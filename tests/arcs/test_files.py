"""Saving and loading arcs."""

import json
import os
import pickle
import stat
from pathlib import Path

import numpy as np
import pytest
from arc_models import TIMES, busy
from models import ball, bouncing, first_script
from pytest import approx
from scipy.io import loadmat

import flowjump as fj

VERSION_1 = Path(__file__).parent / "arc_version_1.npz"


@pytest.fixture(scope="module")
def arc():
    return fj.simulate(first_script(), 1)


@pytest.fixture(scope="module")
def whole():
    return fj.simulate(busy(), 6)


def test_saved_arc_is_whole(whole, tmp_path):
    whole.save(tmp_path / "arc.npz")
    for copy in (fj.load(tmp_path / "arc.npz"), pickle.loads(pickle.dumps(whole))):
        assert str(copy) == str(whole)
        assert copy.monitors == whole.monitors
        assert np.array_equal(copy.events["zero"].t, whole.events["zero"].t)
        for name in [*whole.names, "x.u", "f.y"]:
            assert np.array_equal(copy[name], whole[name])
            assert copy.sample(TIMES * 0.997)[name] == approx(
                whole.sample(TIMES * 0.997)[name], abs=1e-8
            )
    assert [path.name for path in tmp_path.iterdir()] == ["arc.npz"]


def test_file_of_version_1_still_opens():
    # A ball that falls from 1 with gravity 2 and restitution 1/2, up to t = 2.6.
    old = fj.load(VERSION_1)
    assert (old.status, old.events["floor"].t) == ("completed", approx([1, 2, 2.5]))
    assert old.sample([0.5, 1.5])["ball"] == approx(np.array([[0.75, 0.25], [-1, 0]]))
    assert old.sample([0.5, 1.5])["energy"][0] == approx([2, 0.5])
    assert old.monitors["energy"].ok
    diagram = bouncing(ball(0.5), fj.Crossing(lambda t, x: x[0]))
    diagram.add("late", fj.Delay(0.25))
    diagram.connect("ball", "late")
    rest = fj.simulate(diagram, 2.8, resume=old)
    assert rest.events["floor"].t == approx([2.75])
    assert rest.sample(2.7)["late"] == approx(old.sample(2.45)["ball"])


def rewritten(path, **changes):
    arrays = dict(np.load(VERSION_1))
    header = json.loads(arrays["header"].tobytes()) | changes
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_text("t,x"), "not a flowjump arc"),
        (lambda path: np.savez(path, x=[1]), "not a flowjump arc"),
        (lambda path: path.write_bytes(VERSION_1.read_bytes()[:900]), "damaged"),
        (lambda path: np.savez(path, header=np.array([{}])), "damaged"),
        (lambda path: rewritten(path, tracks={}), "damaged"),
        (lambda path: rewritten(path, version=2), "newer"),
    ],
)
def test_bad_file_is_named_with_the_cause(write, cause, tmp_path):
    write(tmp_path / "odd.npz")
    with pytest.raises(ValueError, match=f"odd.npz.*{cause}"):
        fj.load(tmp_path / "odd.npz")


def test_failed_save_leaves_the_old_file(arc, tmp_path, monkeypatch):
    (tmp_path / "arc.npz").write_text("old")
    monkeypatch.setattr(np, "savez_compressed", lambda file, **arrays: file.write(b"half") / 0)
    with pytest.raises(ZeroDivisionError):
        arc.save(tmp_path / "arc.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


WRITERS = pytest.mark.parametrize("write", [fj.Arc.save, fj.Arc.to_mat])
POSIX = pytest.mark.skipif(os.name != "posix", reason="links and modes are those of POSIX")


@POSIX
@WRITERS
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_to_a_file_and_its_mode_outlast_a_save(arc, write, link, tmp_path):
    real, other = tmp_path / "real", tmp_path / "other"
    real.write_text("old")
    real.chmod(0o600)
    link(real, other)
    write(arc, other)
    assert other.samefile(real)
    assert other.is_symlink() == (link is os.symlink)
    assert stat.S_IMODE(real.stat().st_mode) == 0o600
    times = fj.load(real).t if write is fj.Arc.save else loadmat(str(real))["t"].ravel()
    assert np.array_equal(times, arc.t)
    assert sorted(os.listdir(tmp_path)) == ["other", "real"]


@WRITERS
def test_a_path_that_cannot_be_written_is_named(arc, write, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"there is no folder '.*missing'"):
        write(arc, tmp_path / "missing" / "arc")
    with pytest.raises(IsADirectoryError, match="it is a folder"):
        write(arc, tmp_path)


def test_failed_export_leaves_the_old_file(arc, tmp_path, monkeypatch):
    def full_disk(file, *arguments, **options):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "arc.mat").write_text("old")
    monkeypatch.setattr("scipy.io.savemat", full_disk)
    with pytest.raises(OSError, match=r"cannot save '.*arc.mat': No space"):
        arc.to_mat(tmp_path / "arc.mat")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
