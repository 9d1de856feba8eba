import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from sim_pmu.studies.aggregation import aggregated, fewest_buildings
from sim_pmu.studies.homes import DAY_S, Homes, read_homes, step_times

KW = np.random.default_rng(0).uniform(0.1, 3, (5, 150)).round(3)


def archive(**arrays):
    np.savez_compressed(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def test_a_csv_file_and_an_archive_give_the_same_homes(tmp_path):
    (tmp_path / "a.npz").write_bytes(archive(p=KW, step_s=60))
    rows = [";".join([str(60 * step), *map(str, kw)]).replace(".", ",") for step, kw in enumerate(KW.T)]
    (tmp_path / "a.csv").write_text("\r\n".join(["time;a;b;c;d;e", *rows]), encoding="utf-8-sig")
    for name in "a.npz", "a.csv":
        homes = read_homes(tmp_path / name)
        assert (homes.kw.tolist(), homes.step_s) == (KW.tolist(), 60)


def test_short_gaps_are_bridged_and_useless_homes_left_out(tmp_path):
    kw = np.vstack([KW, np.zeros(150), np.ones(150), np.where(np.arange(150) < 50, np.nan, KW[0])])
    kw[0, 7] = np.nan
    (tmp_path / "a.npz").write_bytes(archive(p=kw, step_s=60))
    homes = read_homes(tmp_path / "a.npz")
    assert len(homes.kw) == 5
    assert homes.kw[0, 7] == pytest.approx((KW[0, 6] + KW[0, 8]) / 2)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"p": KW}, "no NumPy archive"),
        ({"p": KW[0], "step_s": 60}, "no NumPy archive"),
        ({"p": np.array([[object()]]), "step_s": 60}, "no NumPy archive"),
        ({"p": KW, "step_s": 1}, "covers 150 s"),
        ({"p": KW, "step_s": 3600}, "steps of 3600 s"),
        ({"p": KW[:2], "step_s": 60}, "has 2 homes"),
    ],
)
def test_unusable_homes_are_refused_with_the_cause(tmp_path, arrays, cause):
    (tmp_path / "a.npz").write_bytes(archive(**arrays))
    with pytest.raises(InputError, match=cause):
        read_homes(tmp_path / "a.npz")


@given(st.integers(0, 3000), st.binary(max_size=20))
def test_a_damaged_archive_is_read_or_refused(tmp_path_factory, place, damage):
    whole, path = archive(p=KW, step_s=60), tmp_path_factory.getbasetemp() / "damaged.npz"
    path.write_bytes(whole[:place] + damage + whole[place + len(damage) :])
    try:
        assert read_homes(path).kw.shape == KW.shape
    except InputError as error:
        assert "damaged.npz" in str(error)


def test_no_home_is_in_both_halves():
    first, second = Homes(KW, 60).halves(np.random.default_rng(0))
    assert sorted(np.vstack([first.kw, second.kw]).tolist()) == sorted(KW.tolist())


def test_a_sum_of_more_homes_varies_less_about_its_mean_of_one(homes):
    sums = homes.summed(np.array([10, 1000]), step_times(1800, 6), np.random.default_rng(0), DAY_S)
    assert sums.mean(axis=0) == pytest.approx(1)
    assert sums[:, 0].std() > 4 * sums[:, 1].std()


def test_the_integer_program_takes_the_fewest_buildings_that_fit():
    means = np.array([0.5, 0.5, 0.25, 0.25, 0.25, 0.25, 1.0])
    variances = np.array([0.02, 0.02, 0.01, 0.01, 0.01, 0.01, 0.5])  # the last alone would vary too much
    assert np.flatnonzero(fewest_buildings(means, variances, 0.2)).tolist() == [0, 1]
    assert fewest_buildings(means, variances, 0.1) is None


def test_homes_too_steady_for_a_swing_are_refused():
    with pytest.raises(InputError, match="varies by 20%"):
        aggregated(Homes(100 + KW, 900), step_times(96, 900), 0.2, np.random.default_rng(0))
