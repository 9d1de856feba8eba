"""Smart meters on a rig's plant, and a low-voltage street for them to stand on."""

import numpy as np

from sim_pmu.world.plant import Plant
from tests.appliance.rig import Rig

HOMES = 24
WILDCARD = [{"topic": "m/+"}]


def street(folder, edits=(), name="street.dss"):
    """A cable with a home every 20 m, each on the next phase, and a side road from the middle."""
    lines = [
        "Clear",
        "Set DefaultBaseFrequency=50",
        "New Circuit.street bus1=n0 basekv=0.4 pu=1.03 r1=0.002 x1=0.008 r0=0.002 x0=0.008",
        "New Linecode.cable r1=0.32 x1=0.075 r0=1.2 x0=0.3 c1=0 c0=0 units=km",
    ]
    for k in range(1, HOMES + 1):
        lines += [
            f"New Line.l{k} bus1=n{8 if k == 17 else k - 1} bus2=n{k} linecode=cable length=0.02 units=km",
            f"New Load.h{k} bus1=n{k}.{1 + k % 3} phases=1 kv=0.23 kw=2 pf=0.95 vminpu=0.7 vmaxpu=1.3",
        ]
    (folder / name).write_text("\n".join([*lines, "Set VoltageBases=[0.4]", "CalcVoltageBases", *edits]))
    return folder / name


def street_rig(folder, edits=(), pmus=(), seed=1, **estimator):
    """With a tick every 10 s, so that an hour is quickly over."""
    plant, estimator = Plant(street(folder, edits, "plant.dss")), {"method": "ekf", "cycle_s": 20} | estimator
    return Rig(
        folder, pmus, 0.1, seed, plant=plant, feeder=str(street(folder)), meters=WILDCARD, estimator=estimator
    )


class Meters:
    """Each has a lasting error of 0.25 % in its voltage. The messages of those in `mute` are lost."""

    def __init__(self, rig, interval_s, loads=None, volts=True):
        self.rig, self.interval_s, self.volts, self.mute = rig, interval_s, volts, set()
        self.places = {
            name: k for k, name in enumerate(rig.plant.loads) if name in (loads or rig.feeder.loads)
        }
        self._gain = 1 + 0.0025 * np.random.default_rng(0).normal(size=len(rig.plant.leg_volts))
        self._samples = []

    def run(self, seconds):
        rig, states = self.rig, []
        for _ in range(round(seconds * rig.rate_hz)):
            states += rig.run(1 / rig.rate_hz)
            self._samples.append((rig.plant.drawn, rig.plant.leg_volts))
            if len(self._samples) >= self.interval_s * rig.rate_hz:
                self._send(self.places, self._samples, self.interval_s)
                self._samples = []
        return states

    def gasp(self, *loads):
        for load in loads:
            self.rig.message(f"m/{load}", {"time": self.rig.now, "volts": 0})

    def power_up(self, *loads):
        self._send(loads, [(self.rig.plant.drawn, self.rig.plant.leg_volts)], 0)

    def _send(self, loads, samples, interval_s):
        rig, (power, volts) = self.rig, (np.mean(each, axis=0) for each in zip(*samples, strict=True))
        volts = (volts * (self._gain + 3e-4 * rig.rng.normal(size=len(volts)))).round(1)
        for name in loads:
            if name not in self.mute and not rig.plant.dead[k := self.places[name]]:
                body = {
                    "time": rig.now - 0.5 / rig.rate_hz,
                    "interval_s": interval_s,
                    "p_kw": power[k].real,
                    "q_kvar": power[k].imag,
                }
                own = volts[rig.plant.legs.of(k)].tolist()
                rig.message(
                    f"m/{name}", body | ({"volts": own if len(own) > 1 else own[0]} if self.volts else {})
                )
