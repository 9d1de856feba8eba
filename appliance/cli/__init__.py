"""`phasoredge`: arguments in, exit status out. Verbs import heavy packages only when they run."""

from appliance.cli import calibrate, check, decode, init, meters, plan, probe, replay, run, schema, view
from appliance.cli.shell import new_app, run_app, stop_as_on_ctrl_c


def main() -> None:
    app = new_app("Real-time state estimation of a distribution feeder, from micro-PMUs and smart meters.")
    for verb in (init, probe, check, run, view, replay, calibrate, decode, meters, plan, schema):
        verb.register(app)
    stop_as_on_ctrl_c()
    run_app(app)
