"""Ctrl-C and signs of life while compiled code runs.

Python acts on a signal only between two of its own instructions, and only in the main thread. So a long call
into a solver either calls back now and then, or is stopped from another thread.
"""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Protocol

_FINISHED = b"\0"
"""Ends the thread of ``on_ctrl_c``. No signal has the number 0."""


class RunningSolve(Protocol):
    """What code deep inside a solve may ask of it: of its ``Control``, or of a worker's stand-in for that."""

    @property
    def stopped(self) -> bool:
        """Whether the solve is over for any reason, the time limit included."""

    @property
    def seconds_left(self) -> float:
        """Until the time limit, and never negative."""

    @property
    def is_interrupted(self) -> bool:
        """Whether work should be dropped at once, as after Ctrl-C."""

    def heartbeat(self) -> None:
        """Give the user's progress function a turn."""


running_solve: ContextVar[RunningSolve | None] = ContextVar("running_solve", default=None)
"""Set for the length of a solve, so that nothing has to pass the clock down."""


def heartbeat() -> None:
    """Let the running solve's progress function know that it is alive. Calls may be frequent."""
    if (solve := running_solve.get()) is not None:
        solve.heartbeat()


class Polling:
    """Surrounds a call of compiled code that asks ``should_stop`` now and then.

    No exception may pass through that code. So what Ctrl-C or the progress function raises is held back, and
    raised once it has returned.
    """

    def __init__(self) -> None:
        self._solve = running_solve.get()
        self._error: BaseException | None = None
        self._handler: Any = None

    def __enter__(self) -> "Polling":
        if threading.current_thread() is threading.main_thread():
            handler = signal.getsignal(signal.SIGINT)
            if callable(handler):
                self._handler = handler
                signal.signal(signal.SIGINT, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        if self._handler is not None:
            signal.signal(signal.SIGINT, self._handler)
        if self._error is not None:
            raise self._error

    def should_stop(self) -> bool:
        """Whether to give up, after Ctrl-C or an error. The compiled code keeps its own time limit."""
        if self._solve is None:
            return self._error is not None
        self._holding_back(self._solve.heartbeat)
        return self._error is not None or self._solve.is_interrupted

    def _on_signal(self, *arguments: Any) -> None:
        self._holding_back(self._handler, *arguments)

    def _holding_back(self, function: Callable[..., object], *arguments: Any) -> None:
        try:
            function(*arguments)
        except BaseException as error:
            self._error = self._error or error


@contextmanager
def on_ctrl_c(action: Callable[[], None]) -> Iterator[None]:
    """Call ``action`` from another thread as soon as Ctrl-C is pressed. Only the main thread may enter."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    # Python's C handler writes the number of each signal to this descriptor at once.
    previous = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)

    def listen() -> None:
        while (number := receiver.recv(1)) not in (_FINISHED, b""):
            if number[0] == signal.SIGINT:
                action()
            if previous >= 0:  # an event loop is waiting for its signals too
                with suppress(OSError):
                    os.write(previous, number)

    listener = threading.Thread(target=listen, name="mipcallbacks Ctrl-C", daemon=True)
    with receiver, sender:
        try:
            listener.start()
            yield
        finally:
            signal.set_wakeup_fd(previous)
            sender.send(_FINISHED)
            if listener.is_alive():
                listener.join()
