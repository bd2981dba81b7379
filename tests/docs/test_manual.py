"""The manual's commands and examples are run, and its links followed."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import roundtable
from roundtable.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def play_console(page, folder):
    """What follows a command must be in its output, with `...` for anything."""
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    sessions = "".join(blocks(page, "console")).split("$ roundtable")[1:]
    assert sessions
    for session in sessions:
        command, _, expected = f"roundtable{session}".partition("\n")
        done = subprocess.run(
            command,
            shell=True,
            cwd=folder,
            text=True,
            capture_output=True,
            env={**os.environ, "PATH": path},
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        pattern = ".*".join(re.escape(part.strip("\n")) for part in expected.split("..."))
        assert re.search(pattern, done.stdout, re.DOTALL), f"{command}\n{done.stdout}"


@pytest.mark.lab
@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/changes.md", "docs/traffic.md"]
)
def test_the_commands_on_a_pages_own_topology(page, tmp_path):
    (tmp_path / "square.yaml").write_text(blocks(page, "yaml")[0])
    play_console(page, tmp_path)


@pytest.mark.lab
def test_the_commands_for_teachers(tmp_path):
    (tmp_path / "triangle.yaml").write_text(blocks("docs/teaching.md", "yaml")[0])
    play_console("docs/teaching.md", tmp_path)


def test_the_commands_on_the_python_page():
    play_console("docs/python.md", ROOT)


@pytest.mark.lab
def test_the_python_examples(pytester):
    pytester.makepyfile(
        "\n".join(blocks("docs/python.md", "python") + blocks("docs/traffic.md", "python"))
    )
    pytester.runpytest_subprocess().assert_outcomes(passed=1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_source_files_that_a_page_names_exist(page):
    packages = "roundtable|router_agent|controller|tests|benchmarks|scripts"
    named = re.findall(rf"`((?:{packages})/[a-z_/.-]*)`", page.read_text())
    assert [path for path in named if not (ROOT / path).exists()] == []


def undocumented(names, *pages):
    """The names that open no code span in a table of these pages, nor are called in their code."""
    text = "\n".join((ROOT / page).read_text() for page in pages)
    rows = "\n".join(line for line in text.splitlines() if line.startswith("|"))
    in_tables = {re.match(r"[\w-]*", span)[0] for span in re.findall("`([^`]+)`", rows)}
    called = re.findall(r"(?:`|roundtable\.)(\w+)\(", text)
    return sorted(set(names) - in_tables - set(called))


def test_every_command_option_and_public_name_is_in_the_manual():
    assert undocumented(main.commands, "docs/commands.md") == []
    options = {name for c in main.commands.values() for p in c.params for name in p.opts}
    documented = re.findall(r"--[\w-]+", "".join(page.read_text() for page in PAGES))
    assert {name for name in options if name.startswith("--")} - set(documented) == set()
    pages = "docs/python.md", "docs/own-network.md", "docs/traffic.md"
    assert undocumented(roundtable.__all__, *pages) == []
    assert all(getattr(roundtable, name) for name in roundtable.__all__)


def test_a_word_of_the_prose_does_not_count_as_documented():
    assert undocumented(["public", "takes", "load"], "docs/python.md") == ["public", "takes"]
