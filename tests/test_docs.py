"""The manual's snippets and commands run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

import pytest

from simtrack.cli.main import main
from tests.studies.inputs import work_in_process

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def run_command(line):
    words = shlex.split(line, comments=True)[1:]
    with ExitStack() as stack:
        if ">" in words:
            stack.enter_context(redirect_stdout(stack.enter_context(open(words[-1], "w", encoding="utf-8"))))
            words = words[:-2]
        assert main(words) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_blocks_run_in_order(page, tmp_path, monkeypatch):
    """A block titled with a file's name is saved as that file. One titled "sketch" only has to parse."""
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    # Workers, large videos and the saving of a report's figures are slow, and have tests of their own.
    work_in_process(monkeypatch)
    monkeypatch.setattr("simtrack.cli.arguments.SIZE", (320, 180))
    for module in ("analysis", "studies"):
        monkeypatch.setattr(f"simtrack.{module}.report.save_figure", lambda figure, stem: b"")
    names = {"__name__": "__main__"}
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if "." in title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            code = compile(text, page.name, "exec")
            if not title:
                exec(code, names)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("simtrack "):
                    run_command(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_robot_example_keeps_its_limits(capsys):
    names = runpy.run_path(str(ROOT / "examples" / "robot_loop.py"))
    assert names["command"].soft_loads.max() < 35.001
    assert capsys.readouterr().out.count(" ok ") == 6
