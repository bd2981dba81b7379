import json
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from roundtable.cli.files import commands
from roundtable.common.errors import InputError
from roundtable.topology import load


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.csv").write_text("p,q,0.1\nq,r,2\nr,r,1\n")
    group = click.Group(commands=commands)
    return lambda *words: CliRunner().invoke(group, words, catch_exceptions=False)


def test_check_summarises_and_warns_on_the_other_stream(run):
    result = run("check", "net.csv")
    assert result.exit_code == 0
    assert result.stdout.splitlines() == [
        "net.csv: 3 nodes, 2 links, 1 component, diameter 2 hops",
        '  costs from 0.1 to 2: the "cost" attribute',
    ]
    assert "net.csv:3" in result.stderr


def test_check_goes_on_past_a_bad_file_with_a_json_line_for_each(run):
    result = run("check", "--json", "missing.gml", "ring:6", "line:1")
    bad, ring, lone = map(json.loads, result.stdout.splitlines())
    assert result.exit_code == 2
    assert bad["errors"][0] in result.stderr
    assert ring.items() >= {"source": "ring:6", "nodes": 6, "links": 6, "components": 1}.items()
    assert lone["min_cost"] is None


def test_convert_writes_the_same_to_a_file_and_to_standard_output(run):
    run("convert", "net.csv", "--cost", "hops", "-o", "out.yaml")
    assert load("out.yaml") == load("net.csv", cost="hops")
    assert run("convert", "net.csv", "--cost", "hops").stdout == Path("out.yaml").read_text()


def test_convert_never_writes_over_its_input(run):
    Path("alias").symlink_to("net.csv")
    with pytest.raises(InputError, match="this is the input"):
        run("convert", "net.csv", "-o", "alias")
    assert Path("net.csv").read_text().startswith("p,q")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(run, monkeypatch):
    def fill_the_disk(path, pieces):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    Path("out.yaml").write_text("old")
    monkeypatch.setattr("roundtable.common.files._write", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        run("convert", "net.csv", "-o", "out.yaml")
    assert Path("out.yaml").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["net.csv", "out.yaml"]


def test_topologies_lists_every_kind_of_name(run):
    overview = run("topologies").stdout
    assert all(name in overview for name in ("campus", "sndlib", "grid:RxC"))
    assert "topohub:sndlib/germany50" in run("topologies", "sndlib").stdout.splitlines()
    assert "campus" in json.loads(run("topologies", "--json").stdout)["shipped"]
    with pytest.raises(InputError, match='did you mean "sndlib"'):
        run("topologies", "sndlb")
