import re
import runpy
import shutil

import pytest
from manual import ROOT, blocks, commands

from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import find_setting

MANUAL = sorted(ROOT.glob("docs/*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), *MANUAL]


def test_the_page_of_settings_is_current():
    page = runpy.run_path(str(ROOT / "docs/settings.py"))["page"]()
    assert (ROOT / "docs/settings.md").read_text() == page, "run: python docs/settings.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_settings_exist(page):
    text = re.sub(r"ocorg send [^`\n]*", "", page.read_text())  # it takes cost parameters
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
    for name in set(re.findall(r"([\w.]+):=", text)) - {"name", "__ns"}:
        assert find_setting(name), name


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in (ROOT / "README.md").read_text() for page in MANUAL)


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "test/data/bag_v1", "my_bag")
    for code in blocks("python.md", "python"):
        exec(code, {})
        assert capsys.readouterr().out
    assert (tmp_path / "regret.pdf").exists()


@pytest.mark.parametrize("page", ["hardware.md", "network.md", "robust.md", "analysis.md"])
def test_the_settings_in_commands_are_valid(page):
    for words in commands(page):
        given = [word for word in words if ":=" in word]
        assert words[0] in ("compare", "send") or len(Settings.from_arguments(given).given) == len(
            given
        )
