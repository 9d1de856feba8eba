from pathlib import Path

import pytest

import hil_configs
from appliance.grid.loading import load_feeder

# Unbalanced: a three-phase trunk, a single-phase lateral, and a line that an open switch leaves dead.
SMALL = """
New Circuit.small basekv=12.47 bus1=head
New Line.trunk bus1=head bus2=mid length=3 units=km r1=0.3 x1=0.6 r0=0.7 x0=1.8
New Line.far bus1=mid bus2=end length=4 units=km r1=0.5 x1=0.6 r0=0.9 x0=1.8
New Line.lateral bus1=mid.2 bus2=side.2 phases=1 length=2 units=km r1=0.8 x1=0.6 r0=0.8 x0=0.6
New Line.spare bus1=end bus2=beyond length=1 units=km
New Load.shop bus1=mid kv=12.47 kw=600 kvar=200
New Load.farm bus1=end.1 phases=1 kv=7.2 kw=250 kvar=80
New Load.mill bus1=end.2.3 phases=1 conn=delta kv=12.47 kw=300 kvar=150
New Load.homes bus1=side.2 phases=1 kv=7.2 kw=200 kvar=50
Set VoltageBases=[12.47]
CalcVoltageBases
Open Line.spare 1
"""
SITE = """
site: small
feeder: small.dss
estimator: {rate_hz: 10}
pmus:
  - url: tcp://127.0.0.1:4712
    idcode: 1
    channels:
      VA: {voltage: head.1}
      VB: {voltage: head.2}
      VC: {voltage: head.3}
      IA: {current: Line.trunk.1}
      IB: {current: Line.trunk.2}
      IC: {current: Line.trunk.3}
"""


@pytest.fixture(scope="session")
def bus33():
    return load_feeder(Path(hil_configs.__file__).parent / "feeders" / "bus33.dss")


@pytest.fixture
def small_file(tmp_path):
    (tmp_path / "small.dss").write_text(SMALL)
    return tmp_path / "small.dss"


@pytest.fixture
def small(small_file):
    return load_feeder(small_file)


@pytest.fixture
def site_file(small_file):
    def write(more=""):
        small_file.with_name("site.yaml").write_text(SITE + more)
        return small_file.with_name("site.yaml")

    return write
