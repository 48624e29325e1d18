"""The message that explains a slow first run."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from dstbc_tools.console import say


class _Announcer(event.Listener):
    """numba raises its compile event only for a kernel that it did not find on disk."""

    announced = False

    def on_start(self, compilation: event.Event) -> None:
        if self.announced or multiprocessing.parent_process():
            return
        self.announced = True
        if compilation.data["dispatcher"].stats.cache_path:
            say("Compiling the kernels that this job needs. This happens once for each of them.")
        else:
            say(
                "Compiling the kernels. There is no writable folder to keep them in: "
                "set NUMBA_CACHE_DIR to one, and this will happen only once."
            )

    def on_end(self, compilation: event.Event) -> None:
        pass


@contextmanager
def announce_compiling() -> Iterator[None]:
    with event.install_listener("numba:compile", _Announcer()):
        yield
