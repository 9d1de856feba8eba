"""`phasoredge`: arguments in, exit status out. Verbs import heavy packages only when they run."""

import importlib
import pkgutil

from appliance.cli.shell import new_app, run_app


def main() -> None:
    app = new_app("Real-time state estimation of a distribution feeder, from micro-PMUs and smart meters.")
    for module in pkgutil.iter_modules(__path__):
        if register := getattr(importlib.import_module(f"{__name__}.{module.name}"), "register", None):
            register(app)
    run_app(app)
