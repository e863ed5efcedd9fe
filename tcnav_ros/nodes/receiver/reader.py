"""A thread that keeps a link open, so that waiting for the receiver never holds up the node."""

from __future__ import annotations

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from tcnav_ros.nodes.receiver.links import POLL, Link, explain

RETRY = 0.5  # s between attempts to open the link
_SETTLED = 10.0  # s of data after which a link's earlier failures are forgotten
_UNSENT = 64  # writes that may wait: a few seconds of corrections, which are useless once stale
_BACKLOG = 256  # chunks; beyond it, bytes wait in the operating system


class Chunk(NamedTuple):
    data: bytes  # empty where a connection ends
    stamp: float  # when it arrived


class LinkReader:
    """Reads chunks, stamps them with `clock`, and calls `wake` for each.

    The link is opened again after any fault, and after `timeout` seconds of silence: a pulled network cable
    gives no other sign. `pause(failures in a row, fault)` gives the seconds to wait first.
    """

    def __init__(
        self,
        open_link: Callable[[], Link],
        timeout: float,
        clock: Callable[[], float],
        wake: Callable[[], None],
        pause: Callable[[int, Exception], float] = lambda failures, error: RETRY,
    ) -> None:
        self._open_link = open_link
        self._timeout = timeout
        self._clock = clock
        self._wake = wake
        self._pause = pause
        self._failures = 0
        self._chunks: queue.Queue[Chunk] = queue.Queue(_BACKLOG)
        self._to_send: queue.Queue[bytes] = queue.Queue(_UNSENT)
        self._stopping = threading.Event()
        self.connections = 0
        self.fault = "not open yet"  # empty while the link is open
        self._thread = threading.Thread(target=self._run, name="receiver link", daemon=True)
        self._thread.start()

    def chunks(self) -> Iterator[Chunk]:
        """Take what is waiting now."""
        return (self._chunks.get_nowait() for _ in range(self._chunks.qsize()))

    def send(self, data: bytes) -> bool:
        """Write to the receiver. Returns False, and drops it, if the link is down or too many writes wait."""
        if self.fault or self._to_send.full():
            return False
        self._to_send.put_nowait(data)
        return True

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=3.0)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with contextlib.closing(self._open_link()) as link:
                    self.connections += 1
                    self.fault = ""
                    self._serve(link)
            except Exception as error:  # pyserial lets termios.error through when a device vanishes
                was_open, self.fault = not self.fault, explain(error) or type(error).__name__
                if was_open:
                    self._deliver(b"")
                self._failures += 1
                self._stopping.wait(self._pause(self._failures, error))

    def _serve(self, link: Link) -> None:
        opened = last_heard = time.monotonic()
        while not self._stopping.is_set():
            for _ in range(self._to_send.qsize()):
                link.write(self._to_send.get_nowait())
            if data := link.read():
                self._deliver(data)
                last_heard = time.monotonic()
                if last_heard - opened > _SETTLED:
                    self._failures = 0
            elif time.monotonic() - last_heard > self._timeout:
                raise OSError(f"no data for {self._timeout:g} s")

    def _deliver(self, data: bytes) -> None:
        chunk = Chunk(data, self._clock())
        while not self._stopping.is_set():
            with contextlib.suppress(queue.Full):
                self._chunks.put(chunk, timeout=POLL)
                self._wake()
                return
