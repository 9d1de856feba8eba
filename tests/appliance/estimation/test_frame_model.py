import numpy as np
import pytest


@pytest.mark.parametrize("absent", [[3], range(6, 12), range(24)], ids=["a channel", "a PMU", "all"])
def test_absent_channels_widen_the_next_frames_covariance_by_what_they_would_have_taught(model, absent):
    everything = np.ones(24, bool)
    active = ~np.isin(np.arange(24), absent)

    def fit_covariance(channels):
        prior, read = model.covariance, channels.repeat(2)
        return prior - prior[:, read] @ np.linalg.solve(
            prior[read][:, read] + np.eye(read.sum()), prior[read]
        )

    whole, part = model.given(everything).next_frame, model.given(active).next_frame
    covariance = np.linalg.inv(whole.precision) + fit_covariance(active) - fit_covariance(everything)
    assert part.precision == pytest.approx(np.linalg.inv(covariance), abs=1e-5)
    assert part.precision != pytest.approx(whole.precision, abs=1e-2)
