import pytest

from filters.network.integers.glonass_ifb import glonass_alignment
from filters.network.tables import BY_MAKE, STATED, UNSTATED
from protocols.gnss.signals import GLONASS, SIGNAL_INDEX
from protocols.gnss.station import GlonassBiases

ZEROS = dict.fromkeys(("1C", "1P", "2C", "2P"), 0.0)


@pytest.mark.parametrize(
    ("stated", "receiver", "bias", "trust"),
    [
        (GlonassBiases(False, ZEROS), "RTKBase Ublox_ZED-F9P", 0.0, UNSTATED),
        (GlonassBiases(False, ZEROS), "TRIMBLE NETR9", 19.06, BY_MAKE),
        (GlonassBiases(True, ZEROS), "TRIMBLE NETR9", 0.0, STATED),
        (GlonassBiases(False, ZEROS | {"1C": 1.5}), "", 1.5, STATED),
    ],
)
def test_a_1230_that_is_unaligned_and_all_zero_states_nothing(stated, receiver, bias, trust):
    alignment, found = glonass_alignment(stated, receiver)
    assert (alignment[SIGNAL_INDEX[GLONASS, "1C"]], found) == (bias, trust)
