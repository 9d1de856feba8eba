"""Whether a plot can be drawn to a file."""

from importlib.util import find_spec
from pathlib import Path

from drivers.errors import Fault, InputError, how_to_install

FORMATS = (".png", ".svg", ".pdf")


def check_plot(path: Path | None, *others: Path | None) -> None:
    """Refuse before the work what would fail after it. `others` are the files that it reads or writes."""
    if path is None:
        return
    if path.suffix.lower() not in FORMATS:
        cause = f"a plot's name must end in {', '.join(FORMATS)}"
    elif not path.parent.is_dir():
        cause = f"there is no folder {path.parent}"
    elif any(path.resolve() == other.resolve() for other in others if other):
        cause = "is also an input or the output; give the plot another name"
    elif find_spec("matplotlib") is None:
        cause = f"a plot needs Matplotlib: {how_to_install('plot')}"
    else:
        return
    raise InputError(Fault(path, "", cause))
