import numpy as np
import pytest

from sim_pmu.studies.findings import Cell, Claim, Table, gathered
from sim_pmu.studies.report import as_text


@pytest.mark.parametrize(
    ("values", "verdict"),
    [([10, 20], "holds"), ([9, 15, 21], "holds in 1 of 3 seeds"), ([21, np.nan], "does not hold")],
)
def test_a_claim_is_judged_seed_by_seed(values, verdict):
    assert Claim("", 10, 20).verdict(np.array(values)) == verdict


def test_a_table_gives_the_mean_and_spread_and_each_claim_stands_beside_its_figure():
    table = Table("Error", "PMUs", "pu")
    wls, ours = Cell(table, 4, "WLS"), Cell(table, 4, "Ours", Claim("Under 2", at_most=2))
    lines = as_text(gathered([(wls, 300), (ours, 1), (wls, 300), (ours, 3)])).splitlines()
    assert "| 4    | 300 ± 0 | 2.00 ± 1.41 |" in lines
    assert lines[-1] == "| Under 2           | 2.00 ± 1.41 pu | holds in 1 of 2 seeds |"
