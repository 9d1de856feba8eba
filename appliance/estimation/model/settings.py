"""What the estimator is told. The site file's sections have the same keys, and describe each."""

from typing import Literal, NamedTuple

Adaptation = Literal["likelihood", "innovations", "fixed"]


class LoadStatistics(NamedTuple):
    slow_sigma: float
    common_sigma: float
    slow_s: float
    fast_sigma: float
    fast_s: float
    across: float
    unbalance_sigma: float


class TransformerLosses(NamedTuple):
    kva: float
    no_load_kw: float
    no_load_kvar: float
    short_circuit_kw: float
    short_circuit_kvar: float


class FopcSettings(NamedTuple):
    predictions: int
    corrections: int
    gamma: float
    regulariser: float
    huber: float
    preconditioned: bool


class Settings(NamedTuple):
    method: Literal["enkf", "fopc", "ekf", "wls"] | None
    cycle_s: float | None
    perturbed_members: int | None
    power_flow: Literal["builtin", "opendss"]
    process_noise: Adaptation
    differencing: bool
    outliers: Literal["gate", "projection"]
    fopc: FopcSettings
