"""The appliance as the lab sees it: a command, a process, and an exit status."""

import os
import shutil
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from appliance.cli.shell import BAD_INPUT
from drivers.errors import Fault, InputError
from sim_pmu.processes import Child
from sim_pmu.scoring.scorer import Scorer


class Progress(NamedTuple):
    elapsed: float  # of the scenario
    pid: int | None  # the appliance's, if it runs on this box


OnProgress = Callable[[Progress], None]


def phasoredge() -> str:
    """The command that was installed with this lab, though it may not be on the path."""
    folders = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).parent), *os.get_exec_path()]
    return shutil.which("phasoredge", path=os.pathsep.join(folders)) or "phasoredge"


def start_appliance(verb: str, site: Path, *arguments: str | Path, piped: bool = False) -> Child:
    log = site.with_name(f"{verb}.log")
    log.unlink(missing_ok=True)
    return Child([phasoredge(), verb, site, *arguments], log, piped)


def judge_exit(appliance: Child, site: Path, scorer: Scorer) -> None:
    """Raises InputError if the appliance refused what the scenario asked of it."""
    status = appliance.process.returncode
    if status == BAD_INPUT:
        raise InputError(Fault(site, "", f"the appliance refuses it:\n{appliance.last_words()}"))
    if status:
        scorer.problems.add(f"The appliance ended with status {status}; see {appliance.log}")
