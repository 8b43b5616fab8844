from hypothesis import given
from hypothesis import strategies as st

from protocols.gnss.misdated import without_misdated
from protocols.gnss.observations import Epoch
from protocols.gnss.time import DAY, SECOND


@given(steps=st.lists(st.sampled_from([1, 30, 300, 100_000]), max_size=30), repeat=st.sampled_from([1, 200]))
def test_gaps_of_any_length_lose_nothing(steps, repeat):
    time, events, lost = DAY, [], []
    for step in steps * repeat:
        time += step * SECOND
        events += [Epoch(time, None), "another event"]
    assert list(without_misdated(events, lost.append)) == events and not lost


@given(at=st.integers(1, 9), count=st.integers(1, 600))
def test_an_excursion_into_the_future_is_lost_but_not_the_events_within_it(at, count):
    good = [Epoch(DAY + second * SECOND, None) for second in range(10)]
    misdated_epochs, lost = [Epoch(2 * DAY + second * SECOND, None) for second in range(count)], []
    kept = without_misdated([*good[:at], *misdated_epochs, "another event", *good[at:]], lost.append)
    assert list(kept) == [*good[:at], "another event", *good[at:]]
    assert lost == [stray.time for stray in misdated_epochs]
