import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-c", "from appliance.cli import main; main()", "view"]


@pytest.fixture
def site(tmp_path):
    """Writes a site file whose feeder does not exist: the page must not need it."""

    def write(mqtt=""):
        path = tmp_path / "site.yaml"
        path.write_text(f"site: north-1\nfeeder: absent.dss\n{mqtt and f'mqtt: {mqtt}'}\n")
        return path

    return write


@pytest.fixture
def view():
    """Starts `phasoredge view` on a free port. The process that it gives has the page's `url`."""
    processes = []

    def start(*arguments):
        command = [*COMMAND, "--port", "0", *map(str, arguments)]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        processes[-1].url = processes[-1].stdout.readline().strip()
        return processes[-1]

    yield start
    for process in processes:
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.communicate(timeout=30)[1]
