import shutil
import subprocess

import pytest


@pytest.fixture
def wireshark():
    """Runs one of Wireshark's programs, and gives what it prints."""

    def run(program, *arguments):
        if not shutil.which(program):
            pytest.skip(f"needs Wireshark's {program}")
        return subprocess.run([program, *arguments], capture_output=True, text=True, check=True).stdout

    return run
