"""The listing and the edits, from made-up knowledge, against OpenDSS itself."""

import numpy as np
import opendssdirect
import pytest

from appliance.calibration.edits import edits
from appliance.calibration.impedances import line_ohms, positive_sequence, source_ohms
from appliance.calibration.learning import Learner
from appliance.calibration.listing import listing
from appliance.calibration.report import listing_lines
from appliance.estimation import Knowledge, MissingLoad
from appliance.grid.formats.circuit import open_circuit
from appliance.grid.loading import load_feeder
from appliance.grid.network import Network
from appliance.site.loading import load_site
from tests.appliance.rig import TOWN, write_site

EVERY_KIND = f"""\
Redirect "{TOWN}"
New WireData.wire gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft
New LineGeometry.pole nconds=4 nphases=3 reduce=yes
~ cond=1 wire=wire x=-4 h=28 units=ft
~ cond=2 wire=wire x=-1.5 h=28 units=ft
~ cond=3 wire=wire x=3 h=28 units=ft
~ cond=4 wire=wire x=0 h=24 units=ft
New LineSpacing.arm nconds=3 nphases=3 units=ft x=[-4 -1 3] h=[28 28 28]
New Linecode.foreign nphases=3 r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=12 c0=5 units=mi basefreq=50
New Line.pole bus1=e bus2=f geometry=pole length=3000 units=ft
New Line.arm bus1=f bus2=g spacing=arm wires=[wire wire wire] length=0.4 units=mi
New Line.metres bus1=g bus2=h linecode=main length=700 units=m
New Line.foreign bus1=h bus2=i linecode=foreign length=2 units=kft
New "Line.mill lane!=1" bus1=i bus2=j r1=0.2 x1=0.3 r0=0.5 x0=0.9 c1=300 c0=200 length=2
New Line.two phases=2 bus1=j.1.3 bus2=k.1.3 rmatrix=[0.4 | 0.1 0.4] xmatrix=[0.5 | 0.2 0.5] length=1 units=km
New Transformer.three windings=3 buses=[j m n] conns=[delta wye wye] kvs=[12.47 4.16 0.48]
~ kvas=[900 600 300] %rs=[0.5 0.7 0.9] xhl=6 xht=8 xlt=4 taps=[1.025 1 1]
New Transformer.split phases=1 windings=3 buses=[j.2 home.1.0 home.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36
New Load.m bus1=m kv=4.16 kw=200
New Load.n bus1=n kv=0.48 kw=100
Set VoltageBases=[66 12.47 4.16 0.48 0.208]
CalcVoltageBases
"""


def learned_of(folder, script, variance=0.1):
    (model := folder / "model.dss").write_text(script)
    learned = Learner(load_site(write_site(folder, feeder=str(model))), load_feeder(model)).learned
    size = len(learned.knowledge.mean)
    mean = np.random.default_rng(2).normal(size=size) * (variance < 1)
    mean[:2] = abs(mean[:2])  # the source's
    return learned._replace(knowledge=Knowledge(0.0, mean, variance * np.eye(size)))


def rows_and_edits(learned):
    feeder = learned.problem.space.feeder
    rows = listing(learned, dss := open_circuit(feeder.path), 0.2)
    return rows, [*edits(rows, feeder, dss)]


@pytest.mark.parametrize("times", [1, 2])
def test_the_edits_give_the_admittances_that_the_filter_had(tmp_path, times):
    learned = learned_of(tmp_path, EVERY_KIND)
    space, records = learned.problem.space, {"Transformer.shop": 1.025, "Load.b1": 3.0}
    rows, lines = rows_and_edits(
        learned._replace(records=records, missing=[MissingLoad("Line.ab", 9, 1, False)])
    )
    (tmp_path / "edits.dss").write_text("\n".join(lines))
    (both := tmp_path / "both.dss").write_text("Redirect model.dss\n" + times * "Redirect edits.dss\n")
    before, after = space.feeder, load_feeder(both)
    errors = space.parameters.impedance @ learned.knowledge.mean[2:]
    ours = Network(before, records, np.append(errors, 0 * errors))

    plain = opendssdirect.NewContext()  # with none of our own reading of scripts
    plain.Text.Command(f'Redirect "{both}"')
    plain.Text.Command("Solve")
    impedances = [row for row in rows if row.topic == "impedance"]
    assert len(impedances) == 17
    for row in impedances:
        old, new = before.elements[row.subject], after.elements[row.subject]
        plain.Circuit.SetActiveElement(row.subject)
        for y in (
            new.admittance,
            np.array(plain.CktElement.YPrim()).view(complex).reshape(new.admittance.shape),
        ):
            assert abs(y - ours.admittance_of(old)).max() < 1e-5 * abs(y).max(), row.subject
        if row.subject.startswith("Line."):
            z, size = positive_sequence(line_ohms(new)), old.terminals.shape[1]
            assert [abs(z), np.angle(z, deg=True)] == pytest.approx(
                [row.value.ours, row.angle_deg.ours], 1e-5
            )
            charging = [e.admittance[:size, :size] + e.admittance[:size, size:] for e in (old, new)]
            assert charging[1] == pytest.approx(charging[0], rel=1e-5, abs=1e-13), row.subject
            assert (new.length_km, new.rated_amps) == pytest.approx((old.length_km, old.rated_amps))
    added = source_ohms(after.elements["Vsource.source"]) - source_ohms(before.elements["Vsource.source"])
    assert added == pytest.approx(3 * [space.parameters.source_ohms @ learned.knowledge.mean[:2]], 1e-5)
    assert [after.position(name, {}) for name in records] == [*records.values()]
    assert "! The model lacks 9.0 +/- 1.0 kW behind Line.ab" in lines


def test_what_the_data_did_not_show_is_said_so_and_not_edited(tmp_path):
    learned = learned_of(tmp_path, EVERY_KIND, variance=1)
    rows, lines = rows_and_edits(learned)
    assert lines == [] and {row.note for row in rows} == {"not shown"}

    learned.knowledge.mean[2], learned.knowledge.covariance[2, 2] = 1, 0  # all lines alike
    rows, lines = rows_and_edits(learned)
    assert lines == [] and "not shown, but others like it were" in {row.note for row in rows}


def test_a_large_feeder_is_listed_briefly_and_pools_are_named(tmp_path):
    script = "New Circuit.long basekv=11 bus1=0\n" + "".join(
        f"New Line.{k} bus1={k} bus2={k + 1} r1=0.01 x1=0.01\n" for k in range(300)
    )
    rows, lines = rows_and_edits(learned_of(tmp_path, script + "New Load.end bus1=300 kv=11 kw=500", 1e-4))
    pooled = [row for row in rows if row.topic == "impedance"]
    assert all(f"one error for {row.pool} elements" in row.note for row in pooled)
    assert all(row.value.sigma > 0.1 * row.value.ours for row in pooled)  # the pool is known, its members not
    assert any("pooled over" in line for line in lines)
    assert len([*listing_lines(rows, False)]) < 25 and len([*listing_lines(rows, True)]) > 300
