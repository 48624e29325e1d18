import os

import pytest

# The tests run in parallel, and so do the processes that they start.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# Containers often set this, and each of those processes would then compile all our modules anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

pytest_plugins = ["support.radios"]


@pytest.hookimpl(wrapper=True)
def pytest_xdist_auto_num_workers():
    """One more worker than there are cores, since many tests wait on a timer or in real time."""
    return (yield) + 1


def pytest_collection_modifyitems(items):
    """One worker compiles the link's kernels, while the others run tests that need few of them.

    The long files that start whole programs come next, so that the workers end together.
    """
    order = "tools/test_manual", "maths/", "blocks/io/", "flowgraphs/", "tools/", ""

    def turn(item):
        return next(n for n, start in enumerate(order) if item.nodeid.startswith(f"tests/{start}"))

    items.sort(key=turn)
