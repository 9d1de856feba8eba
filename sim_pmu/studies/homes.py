"""Homes, measured or modelled, and the loads that they add up to."""

import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from appliance.common.arrays import Floats
from appliance.planning.traces import read_traces
from drivers.errors import Fault, InputError
from drivers.text.powers.series import MAX_FILE_BYTES
from sim_pmu.world.households import household_traces

MODELLED_HOMES, MODELLED_STEPS, DAY_S = 200, 3600, 86_400.0
MIN_HOMES, MIN_SPAN_S, MAX_STEP_S = 4, 7200.0, 900.0
MAX_GAPS = 0.1  # the share of a home's steps


class Homes(NamedTuple):
    kw: Floats  # home × step. A home's trace starts again when it ends.
    step_s: float

    def halves(self, rng: np.random.Generator) -> tuple[Self, Self]:
        """One to fit the estimators' weights to, and one for the truth."""
        first, second = np.array_split(rng.permutation(len(self.kw)), 2)
        return self._replace(kw=self.kw[first]), self._replace(kw=self.kw[second])

    def averaged(self, step_s: float) -> Self:
        run = max(1, round(step_s / self.step_s))
        whole = self.kw[:, : self.kw.shape[1] // run * run]
        return type(self)(whole.reshape(len(whole), -1, run).mean(axis=2), run * self.step_s)

    def summed(self, counts: Floats, seconds: Floats, rng: np.random.Generator, stagger_s: float) -> Floats:
        """Step × sum: so many homes together, over their mean. Each is drawn at random, and delayed.

        A feeder holds more homes than any file. The delay keeps two draws of one home from moving as one.
        """
        means, sums = self.kw.mean(axis=1), []
        for count in np.maximum(np.round(counts), 1).astype(int):
            homes = rng.integers(len(self.kw), size=(count,))
            steps = ((seconds + rng.uniform(0, stagger_s, (count, 1))) // self.step_s).astype(int)
            sums.append(self.kw[homes[:, None], steps % self.kw.shape[1]].sum(axis=0) / means[homes].sum())
        return np.column_stack(sums)


def step_times(steps: int, step_s: float) -> Floats:
    return np.arange(steps, dtype=float) * step_s


def modelled_homes(step_s: float) -> Homes:
    """Fine enough for a study of this step."""
    step_s = min(step_s, DAY_S / MODELLED_STEPS)
    return Homes(household_traces(MODELLED_HOMES, MODELLED_STEPS, step_s, seed=0), step_s)


def read_homes(path: Path) -> Homes:
    """From a NumPy archive, or a CSV file as `phasoredge plan fit` takes it. Raises InputError."""
    kw, step_s = _read_archive(path) if path.suffix.lower() == ".npz" else _read_csv(path)
    if not 0 < step_s <= MAX_STEP_S:
        raise InputError(Fault(path, "", f"has steps of {step_s:g} s; a study takes up to {MAX_STEP_S:g} s"))
    if (span_s := kw.shape[1] * step_s) < MIN_SPAN_S:
        raise InputError(Fault(path, "", f"covers {span_s:g} s, and a study needs {MIN_SPAN_S:g} s"))
    bridged = [_bridged(home) for home in kw if np.isfinite(home).mean() >= 1 - MAX_GAPS]
    usable = [home for home in bridged if home.mean() > 0 and np.ptp(home) > 0]
    if len(usable) < MIN_HOMES:
        cause = f"has {len(usable)} homes that draw a changing power with few gaps; a study needs {MIN_HOMES}"
        raise InputError(Fault(path, "", cause))
    return Homes(np.array(usable), step_s)


def _bridged(kw: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(kw))
    return np.asarray(np.interp(np.arange(len(kw)), known, kw[known]))


def _read_csv(path: Path) -> tuple[Floats, float]:
    traces = read_traces(path)
    return traces.kw, traces.step_s


def _read_archive(path: Path) -> tuple[Floats, float]:
    refusal = Fault(path, "", "is no NumPy archive with the arrays p (a row for each home) and step_s")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(Fault(path, "", f"unpacks to more than {MAX_FILE_BYTES >> 20} MiB"))
        with np.load(path) as arrays:
            kw, step_s = np.asarray(arrays["p"], float), float(np.asarray(arrays["step_s"]).item())
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(refusal) from error
    if kw.ndim != 2:
        raise InputError(refusal)
    return kw, step_s
