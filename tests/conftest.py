import os
import shutil
import signal
import tempfile
from functools import cache

import pytest
from hypothesis import HealthCheck, settings
from labs import has_netem

from roundtable.launching import doctor

pytest_plugins = ["pytester"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell starts a background job with SIGINT ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# These change what a command prints or how long a lab waits, and the user may have set them.
for variable in "ROUNDTABLE_LEASE", "ROUNDTABLE_LOG", "COLUMNS", "FORCE_COLOR", "TTY_COMPATIBLE":
    os.environ.pop(variable, None)

obstacle = cache(doctor.obstacle)


def pytest_runtest_setup(item):
    if item.get_closest_marker("lab") and obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no lab can start: {obstacle()}")
    if item.get_closest_marker("netem") and not has_netem():
        is_required = os.environ.get("ROUNDTABLE_STOCK_KERNEL")
        (pytest.fail if is_required else pytest.skip)("this kernel lacks netem")


@pytest.fixture(scope="session", autouse=True)
def own_labs():
    """The suite never sees the user's labs, and ends those that a failed test left."""
    folder = tempfile.mkdtemp(prefix="rt-", dir="/tmp")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROUNDTABLE_STATE", folder)
        yield
        if os.listdir(folder):
            from roundtable import Lab

            for lab in Lab.running():
                lab.down()
    shutil.rmtree(folder)


@pytest.fixture(params=["separate", "shared"])
def agents(request):
    """Runs a test with each way of giving agents their processes."""
    return request.param
