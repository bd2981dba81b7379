import ast
import os
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest
from labs import emptying, isolated

pytestmark = pytest.mark.lab

HERE = Path(__file__).parent
PROJECT = HERE.parents[1]
SYSTEM_PYTHON = "/usr/bin/python3"
# Mininet's own set-up would raise limits for the whole machine.
RUN_SCRIPT = (
    "import mininet.net, runpy, sys; mininet.net.Mininet.inited = True; del sys.argv[0]; "
    "runpy.run_path(sys.argv[0], run_name='__main__')"
)


def scripts():
    for path in sorted({*HERE.glob("*.py")} - {HERE / "building.py", *HERE.glob("test_*")}):
        for item in ast.parse(path.read_text()).body:
            if isinstance(item, ast.FunctionDef) and item.name != "programs":
                marks = [pytest.mark.stock_kernel] if item.name == "a_full_link" else []
                yield pytest.param(path.name, item.name, id=item.name, marks=marks)


@pytest.mark.parametrize(("file", "function"), list(scripts()))
def test_a_users_script(file, function):
    done = isolated(sys.executable, HERE / file, function)
    assert done.returncode == 0, done.stderr[-3000:]


def test_the_three_router_example():
    done = isolated(sys.executable, "-c", RUN_SCRIPT, PROJECT / "examples" / "three_routers.py")
    assert done.stdout.splitlines() == ["r1 r2 r3", "0% lost", "r1 r3"], done.stderr[-3000:]
    assert 'roundtable: The routers are "r1", "r2", "r3".' in done.stderr


@pytest.fixture
def system_python():
    check = f"import mininet, sys; assert sys.version_info[:2] == {sys.version_info[:2]}"
    if not os.path.exists(SYSTEM_PYTHON) or isolated(SYSTEM_PYTHON, "-c", check).returncode:
        pytest.skip("the system has no Python of this version with Mininet")
    return SYSTEM_PYTHON


def test_the_systems_python_needs_only_our_folder(system_python, tmp_path):
    (tmp_path / "controller.py").write_text("raise SystemExit('the wrong controller')")
    (tmp_path / "script.py").write_text(
        f"import site, sys; site.addsitedir({sysconfig.get_path('purelib')!r})\n"
        f"sys.path.insert(0, {str(tmp_path)!r})\n"
        "import roundtable\n"
        "from mininet.net import Mininet\n"
        "net = Mininet(controller=None)\n"
        "router = net.addHost('r1')\n"
        "for name in 'h1', 'h2': net.addLink(net.addHost(name), router)\n"
        "net.start()\n"
        "print(roundtable.install_routes(net, quiet=True).ping('h1', 'h2'))\n"
        "net.stop()\n"
    )
    done = isolated(system_python, "-c", RUN_SCRIPT, "script.py", cwd=tmp_path)
    assert done.stdout == "True\n", done.stderr[-3000:]
    assert "roundtable:" not in done.stderr


def test_the_example_for_mn(system_python, tmp_path):
    if not (mn := shutil.which("mn", path="/usr/bin")):
        pytest.skip("the system has no mn")
    # After an error, mn cleans up the whole machine. It must find nothing of the machine's.
    private = emptying("/tmp", "/run") + 'exec "$@"'
    example = PROJECT / "examples" / "mn_custom.py"
    command = ["env", f"HOME={tmp_path}", system_python, "-c", RUN_SCRIPT, mn, "--custom", example]
    command += ["--topo", "ring,3", "--controller", "none", "--test", "routed"]
    done = isolated("sh", "-c", private, "sh", *command, input="pingall\n", cwd=PROJECT)
    assert "0% dropped (30/30 received)" in done.stdout + done.stderr, done.stderr[-3000:]
