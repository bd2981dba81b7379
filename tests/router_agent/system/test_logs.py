import logging
import re
import subprocess
import sys

import pytest

from router_agent.system.logs import LEVEL_VARIABLE, level_from_environment

SCRIPT = """
import logging
from router_agent.system.logs import speak_as, start_logging

start_logging("forkserver", logging.DEBUG)
start_logging("forkserver", logging.WARNING)
speak_as("agent-3")
logging.getLogger("any").info("hidden")
logging.getLogger("any").warning("%d routes", 2)
"""


def test_a_record_is_one_line_that_names_the_latest_source():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    time = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3}"
    assert re.fullmatch(f"{time} WARNING agent-3: 2 routes\n", done.stderr)


@pytest.mark.parametrize(
    ("name", "level"), [("debug", logging.DEBUG), ("", logging.INFO), ("loud", logging.INFO)]
)
def test_the_environment_names_the_level(monkeypatch, name, level):
    monkeypatch.setenv(LEVEL_VARIABLE, name)
    assert level_from_environment() == level
