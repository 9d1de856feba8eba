import numpy as np
import pytest


@pytest.fixture
def model():
    nodes = ["a.1", "a.2", "a.3", "b/#.2"]
    return {"site": "north-1", "nodes": nodes, "base_v": [2400.0] * 4, "nominal_hz": 60, "publish_hz": 10}


@pytest.fixture
def state():
    return {
        "type": "state",
        "time": 1_780_000_200.5,
        "vm_pu": np.array([1.0, 1.01, 0.99, 0.95], np.float32),
        "va_deg": np.array([0.0, -120.0, 120.0, -121.5], np.float32),
        "vm_sigma_pu": np.array([1e-4, 2e-4, 3e-4, 4e-3], np.float32),
        "suspect": [],
        "fits": True,
        "pmu_age_s": 0.0,
        "frequency_hz": 60.02,
        "reference_deg": 30.0,
    }
