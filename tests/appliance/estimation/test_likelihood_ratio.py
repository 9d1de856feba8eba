import numpy as np
import pytest
from scipy.stats import multivariate_normal

from appliance.estimation.detection.likelihood_ratio import Cause, Hypotheses, explain, identify, scores

RNG = np.random.default_rng(0)
ROOT = RNG.normal(size=(8, 8))
COVARIANCE = ROOT @ ROOT.T + np.eye(8)
PRECISION, INNOVATION = np.linalg.inv(COVARIANCE), 5 * RNG.normal(size=8)
ROWS = Hypotheses(Cause.LOAD, "abc", RNG.normal(size=(3, 2, 8)), 7.0, (3.0, 0.5), RNG.normal(size=(3, 8)))


def twice_log_odds(*hypotheses):
    """By the densities themselves."""
    covariance = COVARIANCE + sum(each.directions.T @ each.directions for each in hypotheses)
    density = multivariate_normal(sum(each.shift for each in hypotheses), covariance).logpdf(INNOVATION)
    null = multivariate_normal(cov=COVARIANCE).logpdf(INNOVATION)
    return 2 * (density - null) - sum(each.penalty for each in hypotheses)


def test_a_score_is_twice_the_log_odds():
    expected = [[twice_log_odds(ROWS.row(row, scale)) for scale in range(2)] for row in range(3)]
    assert scores(ROWS, explain(INNOVATION, PRECISION)) == pytest.approx(np.array(expected))


def test_a_second_hypothesis_is_scored_given_the_first():
    first, second = ROWS.row(0, 0), ROWS.row(2, 1)
    nothing, one, both = (explain(INNOVATION, PRECISION, each) for each in ([], [first], [first, second]))
    assert nothing.cost - both.cost == pytest.approx(twice_log_odds(first, second))
    assert scores(ROWS, one)[2, 1] == pytest.approx(one.cost - both.cost)


def unit_rows(cause, penalty, count=8):
    return Hypotheses(cause, [*np.arange(count)], 30 * np.eye(count)[:, None], penalty)


def test_the_reading_that_the_others_contradict_is_named_and_noise_names_none():
    precision, table = np.linalg.inv(100 * np.ones((4, 4)) + np.eye(4)), [unit_rows(Cause.INSTRUMENT, 18, 4)]
    assert [each.subject for each in identify(np.array([20.0, 21, 0, 19]), precision, table).hypotheses] == [
        2
    ]
    assert identify(np.array([20.0, 21, 22, 19]), precision, table).hypotheses == []


def test_one_wide_hypothesis_does_not_hide_narrow_ones_that_are_likelier_together():
    innovation = 40.0 * (np.arange(8) < 3)
    wide = Hypotheses(Cause.INSTRUMENT, ["all"], 40 * np.eye(8)[None], 30.0)
    steps = Hypotheses(Cause.SWITCHING, [*np.arange(8)], np.zeros((8, 0, 8)), 17.0, shifts=40 * np.eye(8))
    nothing = explain(innovation, np.eye(8))
    assert scores(wide, nothing).max() > scores(steps, nothing).max()
    assert sorted(each.subject for each in identify(innovation, np.eye(8), [wide, steps]).hypotheses) == [
        0,
        1,
        2,
    ]


def test_a_first_choice_that_later_ones_make_needless_is_dropped():
    near = Hypotheses(Cause.LOAD, ["near"], np.zeros((1, 0, 2)), 5.0, shifts=np.array([[25.0, 25]]))
    innovation, table = np.array([30.0, 30]), [near, unit_rows(Cause.LOAD, 1, 2)]
    assert identify(innovation, np.eye(2), table, most=1).hypotheses[0].subject == "near"
    assert sorted(each.subject for each in identify(innovation, np.eye(2), table).hypotheses) == [0, 1]
