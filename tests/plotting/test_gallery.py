from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_gallery_shows_every_example_with_its_picture():
    page = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    for script in ROOT.glob("examples/*.py"):
        assert f"`{script.name}`" in page
        assert f"(figures/{script.stem}.png)" in page
        assert (ROOT / f"docs/figures/{script.stem}.png").exists()


def test_the_pictures_of_the_manual_stay_small():
    assert sum(picture.stat().st_size for picture in ROOT.glob("docs/figures/*")) < 1.5e6
