"""The wheel alone, away from the checkout, does the main job."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]


def pip(python: str | Path, *arguments: str | Path) -> None:
    command = python, "-m", "pip", "--quiet", "--disable-pip-version-check"
    subprocess.run([*command, *arguments], check=True)


@pytest.fixture(scope="module")
def installed(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The `roundtable` command of a new environment that has the wheel."""
    folder = tmp_path_factory.mktemp("wheel")
    offline = ["--no-build-isolation"] if find_spec("hatchling") else []
    pip(sys.executable, "wheel", "--no-deps", *offline, "--wheel-dir", folder, CHECKOUT)
    environment = folder / "venv"
    venv.create(environment, symlinks=True)
    # Borrowing the dependencies saves installing them. Python reads no .pth file in a folder
    # that is added this way, so the editable install of the checkout stays out of reach.
    (packages,) = environment.glob("lib/python*/site-packages")
    borrowed = Path(sysconfig.get_path("purelib"))
    (packages / "dependencies.pth").write_text(str(borrowed))
    # From Python 3.12 on, it is this file of setuptools' that gives Mininet its distutils.
    shutil.copy(borrowed / "distutils-precedence.pth", packages)
    alone = "--no-deps", "--no-index", "--ignore-installed"
    pip(environment / "bin" / "python", "install", *alone, *folder.glob("*.whl"))
    return environment / "bin" / "roundtable"


@pytest.mark.parametrize("job", ["simulate", pytest.param("run", marks=pytest.mark.lab)])
def test_routes_a_shipped_topology_beside_a_users_controller(
    installed: Path, tmp_path: Path, job: str
) -> None:
    (tmp_path / "controller.py").write_text("raise SystemExit('imported the wrong controller')")
    done = subprocess.run(
        [installed, job, "abilene", "--json"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["verified"]
    assert len(result["nodes"]) == 11
