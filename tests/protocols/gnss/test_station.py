import pytest

from protocols.gnss.station import NULL_ANTENNA, choose_antenna

REAL = "TRM59800.00     SCIS"


@pytest.mark.parametrize(
    ("listed", "stated", "name", "reduced", "disagrees"),
    [
        (REAL, NULL_ANTENNA, REAL, False, True),
        (REAL, "LEIAR20         LEIM", REAL, False, True),
        (REAL, "trm59800.00 scis", REAL, False, False),
        ("LEIAR20         NONE", "LEIAR20", "LEIAR20         NONE", False, False),
        (REAL, "", REAL, False, False),
        ("", REAL, REAL, False, False),
        ("", NULL_ANTENNA, NULL_ANTENNA, False, False),
        (NULL_ANTENNA, REAL, NULL_ANTENNA, True, True),
        # As the first release's survey listed streams that named the null antenna.
        ("ADVNULLANTENNA  NONE", NULL_ANTENNA, NULL_ANTENNA, True, False),
        ("GPPNULLANTENNA", "GPPNULLANTENNA", NULL_ANTENNA, True, False),
    ],
)
def test_the_list_wins_and_alone_says_that_data_are_reduced(listed, stated, name, reduced, disagrees):
    choice = choose_antenna(listed, stated)
    assert (choice.name, choice.reduced, bool(choice.disagreement)) == (name, reduced, disagrees)
