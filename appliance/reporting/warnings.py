"""What the chosen method makes of the site file, where that may not be what its writer meant."""

from collections.abc import Iterator

from appliance.estimation import Estimator
from appliance.site import estimator as section
from appliance.site.schema import Site


def method_warnings(site: Site, estimator: Estimator) -> Iterator[str]:
    method = estimator.problem.method
    for key in section.Estimator.model_fields:
        if key in site.estimator.model_fields_set and not method.reads(key):
            yield f"estimator.{key} has no effect with the method {method.name}"
    doubts = [getattr(site.model_error, key) for key in site.model_error.model_fields_set]
    if any(doubts) and not method.doubts_model:
        yield "model_error has no effect with the method wls, or with OpenDSS as the power flow"
    if (rate := estimator.tracking_rate()) is not None and rate >= 1:
        yield (
            f"FOPC is not proven to track: condition (25) of Song et al. gives {rate:.3g}, not below 1. "
            "Take more corrections, a smaller gamma, a larger regulariser, or preconditioned steps"
        )
