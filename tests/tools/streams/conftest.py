import pytest

from dstbc import Link
from support.transmission import transmit


@pytest.fixture(scope="session")
def transmission():
    """Two frames of the default link: the payload, and the destination's four antennas."""
    return transmit(Link(), frames=2)
