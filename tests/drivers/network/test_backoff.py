from drivers.c37118.client import SILENCE_S
from drivers.network.backoff import Backoff


def test_delays_double_up_to_the_cap_and_start_again():
    backoff = Backoff(1, 4)
    delays = [backoff.next_delay() for _ in range(5)]
    assert all(most / 2 <= delay <= most for delay, most in zip(delays, [1, 2, 4, 4, 4], strict=True))
    assert len(set(delays[2:])) == 3
    backoff.reset()
    assert backoff.next_delay() <= 1


def test_a_hung_attempt_and_the_longest_delay_fit_well_within_ten_seconds():
    backoff = Backoff()
    assert SILENCE_S + max(backoff.next_delay() for _ in range(2000)) <= 7
