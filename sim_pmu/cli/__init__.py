"""`phasoredge-lab`: arguments in, exit status out. Verbs import heavy packages only when they run."""

import logging
import sys

from appliance.cli.shell import BAD_INPUT, new_app, run_app, stop_as_on_ctrl_c
from drivers.errors import how_to_install
from sim_pmu.cli import demo, run, serve, study

LAB_PACKAGES = ("amqtt", "matplotlib", "synchrophasor")


def main() -> None:
    app = new_app(
        "A lab for phasoredge: emulated PMUs and meters on a simulated feeder, scored against the truth."
    )
    for verb in (demo, run, serve, study):
        verb.register(app)
    stop_as_on_ctrl_c()
    logging.getLogger("matplotlib").setLevel(logging.WARNING)
    try:
        run_app(app)
    except ModuleNotFoundError as error:
        if (package := str(error.name).partition(".")[0]) not in LAB_PACKAGES:
            raise
        print(f"The lab needs {package}: {how_to_install('lab')}", file=sys.stderr)
        sys.exit(BAD_INPUT)
