"""`roundtable --help`."""

import inspect

import pytest
from click.testing import CliRunner

from roundtable.cli import main


@pytest.fixture
def groups():
    """The lines under each heading that follows the options, on a terminal of 80 columns."""
    text = CliRunner().invoke(main, ["--help"], terminal_width=78).output  # Click keeps two free.
    _, *sections = text.partition("Options:\n")[2].split("\n\n")
    return {heading: lines for heading, *lines in map(str.splitlines, sections)}


def test_every_command_is_in_one_group(groups):
    assert len(groups) > 1
    listed = [line.split()[0] for lines in groups.values() for line in lines]
    assert sorted(listed) == sorted(main.commands)


def test_each_summary_is_whole_and_fits_on_its_line(groups):
    for lines in groups.values():
        for name, summary in (line.split(maxsplit=1) for line in lines):
            assert summary == inspect.cleandoc(main.commands[name].help).partition("\n\n")[0]
            assert summary.endswith(".")


def test_check_and_test_are_told_apart(groups):
    heading = {line.split()[0]: heading for heading, lines in groups.items() for line in lines}
    assert "run nothing" in heading["check"]
    assert heading["test"] != heading["check"]
    assert "`roundtable test`" in main.commands["check"].help
    assert "`roundtable check`" in main.commands["test"].help
