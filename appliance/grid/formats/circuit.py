"""A feeder file, opened as an OpenDSS circuit."""

from pathlib import Path
from typing import Any

import opendssdirect

from drivers.errors import Fault, InputError


def open_circuit(path: Path) -> Any:
    """A fresh OpenDSSDirect context that holds the file's circuit."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    dss.Basic.AllowEditor(False)
    try:
        dss.Text.Command(f'Redirect "{path.absolute()}"')
        dss.Text.Command("MakeBusList")
    except opendssdirect.DSSException as error:
        raise InputError(Fault(path, "", error.args[1])) from error
    return dss
