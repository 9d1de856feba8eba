"""The estimator alone, fed with aligned phasors. As a command, it measures one site in a fresh process."""

import json
import pickle
import resource
import sys
import time
from pathlib import Path

START = 1_800_000_000


def measure(site_path: Path, frames_path: Path) -> dict[str, float | str]:
    began = time.perf_counter()
    from appliance.estimation import Estimator, at_once
    from appliance.grid.loading import load_feeder
    from appliance.site.binding import bind
    from appliance.site.loading import load_site

    site = load_site(site_path)
    bound = bind(site, feeder := load_feeder(site.value.feeder))
    estimator = Estimator(bound.problem, bound.forecast, at_once)
    ready_s, stepping_s, frames = time.perf_counter() - began, 0.0, pickle.loads(frames_path.read_bytes())
    for stamp, phasors in frames:
        began = time.perf_counter()
        estimator.step(stamp, phasors)
        estimator.estimate()
        stepping_s += time.perf_counter() - began
        estimator.idle()
    return {
        "nodes": len(feeder.nodes),
        "method": bound.problem.method.name,
        "ready_s": ready_s,
        "memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "cycle_ms": 1e3 * estimator.schedule.last_s,
        "step_ms": 1e3
        * stepping_s
        / len(frames),  # the mean, so that the tests of surprising frames count too
    }


if __name__ == "__main__":
    print(json.dumps(measure(*map(Path, sys.argv[1:]))))
