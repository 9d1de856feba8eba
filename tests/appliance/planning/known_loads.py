"""Traces drawn from a load model whose parameters are known."""

import numpy as np
from scipy import signal

from appliance.site.loads import LoadModel

KNOWN = LoadModel(slow_sigma=0.2, common_sigma=0.12, slow_s=5400, fast_sigma=1.2, fast_s=300)


def fading(rng, shape, step_s, seconds):
    kept = np.exp(-step_s / seconds)
    draws = rng.normal(size=shape)
    draws[:, 1:] *= np.sqrt(1 - kept**2)
    return signal.lfilter([1], [1, -kept], draws)


def drawn(model, loads=30, steps=28_800, step_s=60):
    rng, shape = np.random.default_rng(1), (loads, steps)
    kw = rng.uniform(10, 80, (loads, 1))
    slow = model.slow_sigma * fading(rng, shape, step_s, model.slow_s)
    common = model.common_sigma * fading(rng, (1, steps), step_s, model.slow_s)
    return kw * (
        1 + slow + common + model.fast_sigma / np.sqrt(kw) * fading(rng, shape, step_s, model.fast_s)
    )
