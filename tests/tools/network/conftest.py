import pytest

from dstbc import Link
from dstbc_blocks import Encoder, Flowgraph
from support.commands import random_file


@pytest.fixture(scope="session")
def take(tmp_path_factory):
    """A folder with "sent.bin", six frames long, and the recordings of its transmission."""
    folder = tmp_path_factory.mktemp("take")
    link = Link(failed=[2], fec="2/3")
    graph = Flowgraph(link)
    graph.record(folder)
    sent = random_file(folder / "sent.bin", 6 * Encoder(link).payload_size - 100)
    assert graph.run(sent).complete
    return folder
