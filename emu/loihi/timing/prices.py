"""What each step costs: SANA-FE's fitted figures, and Davies et al. 2018 where it has none."""

from typing import NamedTuple


class Price(NamedTuple):
    picoseconds: int
    picojoules: float = 0.0


VISIT = Price(6_000, 51.2)
ACTIVE = Price(3_700, 21.6)
SPIKE = Price(30_000, 69.3)
SEND = Price(5_100, 111.0)
RECEIVE = Price(16_000)
SYNAPSE = {
    "dense": Price(3_800, 35.5),
    "sparse": Price(4_700, 33.6),
    "convolution": Price(3_100, 24.0),
}
ENTER = Price(2_100)
HOP_X = Price(4_100, 3.0)
HOP_Y = Price(6_500, 4.2)
LEARNING_UPDATE = Price(6_100, 120.0)
# By the most tiles in use that each holds for.
BARRIER_PICOSECONDS = {1: 600_000, 3: 1_000_000, 28: 1_400_000, 32: 1_800_000}


def barrier(tiles: int) -> int:
    longest = max(BARRIER_PICOSECONDS.values())
    return next((time for most, time in BARRIER_PICOSECONDS.items() if tiles <= most), longest)
