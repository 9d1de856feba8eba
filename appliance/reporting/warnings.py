"""What the chosen method makes of the `estimator` section, where that may not be what its writer meant."""

from collections.abc import Iterator

from appliance.estimation import Estimator
from appliance.site import estimator as section


def method_warnings(settings: section.Estimator, estimator: Estimator) -> Iterator[str]:
    method = estimator.problem.method
    for key in section.Estimator.model_fields:
        if key in settings.model_fields_set and not method.reads(key):
            yield f"estimator.{key} has no effect with the method {method.name}"
    if (rate := estimator.tracking_rate()) is not None and rate >= 1:
        yield (
            f"FOPC is not proven to track: condition (25) of Song et al. gives {rate:.3g}, not below 1. "
            "Take more corrections, a smaller gamma, a larger regulariser, or preconditioned steps"
        )
