"""Every example and every snippet of the manual runs."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import flowjump as fj

ROOT = Path(__file__).parents[2]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def snippets(page):
    return SNIPPET.findall(page.read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example_prints_a_summary_and_saves_its_figure(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert Path("figures", f"{script.stem}.png").stat().st_size > 5000


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda path: path.stem)
def test_snippets_of_a_page_run_in_order(page):
    names = {"__name__": "snippets"}
    for number, code in enumerate(snippets(page), 1):
        exec(compile(code, f"snippet {number} of {page.name}", "exec"), names)
    assert "fj" in names


def test_readme_shows_what_its_script_prints(capsys):
    exec(snippets(PAGES[0])[0], {})
    assert capsys.readouterr().out in PAGES[0].read_text(encoding="utf-8")


def test_links_of_the_readme_lead_somewhere():
    links = re.findall(r'(?:\]\(|src=")(?!https:)([^)"#]+)', PAGES[0].read_text(encoding="utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


@pytest.mark.parametrize("contents", ["README.md", "docs/index.md", "mkdocs.yml"])
def test_every_page_is_listed(contents):
    listed = set(re.findall(r"[\w-]+\.md", (ROOT / contents).read_text(encoding="utf-8")))
    assert {page.name for page in PAGES[1:]} - listed <= {"index.md"}


def test_gallery_shows_every_example():
    gallery = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    shown = re.findall(r"\(figures/(\w+)\.png\)", gallery)
    assert sorted(shown) == sorted(script.stem for script in ROOT.glob("examples/*.py"))


def test_reference_has_every_public_name_once():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: flowjump\.(\w+)$", reference, re.MULTILINE)) == sorted(
        fj.__all__
    )
