"""A campaign's corrections for PPP: precise products, SSR streams, and HAS pages in the rover's log."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from pathlib import Path

from tcnav_ros.corrections import PreciseBiases, PreciseClocks, PreciseOrbits, PreciseProduct, SsrMessage
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.products.biases import read_biases
from tcnav_ros.formats.products.clocks import read_clocks
from tcnav_ros.formats.products.sp3 import read_sp3
from tcnav_ros.formats.recordings.gnss_files import require_kind
from tcnav_ros.formats.recordings.kinds import LOG_KINDS, Kind, kind_of
from tcnav_ros.frames import gpstime

_PRODUCT_READERS: dict[Kind, Callable[[Path, ReadLog], PreciseProduct]] = {
    Kind.SP3: read_sp3,
    Kind.CLOCK: read_clocks,
    Kind.BIAS: read_biases,
}
PRODUCT_KINDS = tuple(_PRODUCT_READERS)
CORRECTION_KINDS = (*PRODUCT_KINDS, *LOG_KINDS)
_NEAR = 6 * 3600.0  # s within which a product of the day before or after helps to interpolate
_BACKLOG = 600.0  # s before the first epoch from which a stream's corrections may still serve


class CorrectionFiles:
    """Raises InputError at once for a file of the wrong kind, or for products that lack orbits."""

    def __init__(self, named: Sequence[Path], observations: Sequence[Path]) -> None:
        for path in named:
            if kind_of(path) is Kind.ANTEX:
                raise InputError(f"{path}: this is {Kind.ANTEX.value}, which goes in gnss.antennas")
        kinds = {path: require_kind(path, CORRECTION_KINDS) for path in named}
        self._products = {path: kind for path, kind in kinds.items() if kind in _PRODUCT_READERS}
        if self._products and Kind.SP3 not in kinds.values():
            path, kind = next(iter(self._products.items()))
            raise InputError(f"{path}: this is {kind.value}; add its SP3 orbits to gnss.corrections")
        self.streams = [path for path, kind in kinds.items() if kind in LOG_KINDS]
        if logs := [path for path in observations if path not in named and kind_of(path) in LOG_KINDS]:
            from tcnav_ros.formats.ssr.log import has_pages

            self.streams += filter(has_pages, logs)
        self._named = named
        self._spans: dict[Path, tuple[float, float]] = {}

    def products(self, log: ReadLog) -> Iterator[PreciseProduct]:
        for path, kind in self._products.items():
            product = _PRODUCT_READERS[kind](path, log)
            self._spans[path] = _span(product)
            yield product

    def messages(self, start: float, log: ReadLog) -> Iterator[SsrMessage]:
        """In order of time. `start` is the time of the first epoch."""
        return heapq.merge(*(self._stream(path, start, log) for path in self.streams), key=attrgetter("time"))

    def _stream(self, path: Path, start: float, log: ReadLog) -> Iterator[SsrMessage]:
        from tcnav_ros.formats.ssr.log import read_corrections

        first = None
        for message in read_corrections(path, start, log):
            if message.orbits or message.clocks:
                first = message.time if first is None else first
                self._spans[path] = first, message.time
            if message.time > start - _BACKLOG or not (message.orbits or message.clocks):
                yield message
        if first is None and path in self._named:
            log.warn(f"{path}: it holds no orbit or clock correction of RTCM SSR, IGS SSR or Galileo HAS")

    def name_strangers(self, first: float, last: float, log: ReadLog) -> None:
        """Once all is read: warn of each file that is for another time than these epochs'."""
        for path, (start, end) in self._spans.items():
            margin = _NEAR if self._products.get(path) is Kind.SP3 else 0.0
            if start - margin > last or end + margin < first:
                log.warn(
                    f"{path}: it is not used, as it covers {_when(start)} to {_when(end)}, and the "
                    f"observations begin at {_when(first)}"
                )


def holds_corrections(path: Path, near: float) -> bool:
    """Whether an RTCM stream or a receiver's log has clock corrections of SSR or HAS."""
    from tcnav_ros.formats.ssr.log import read_corrections

    return any(message.clocks for message in read_corrections(path, near, ReadLog()))


def _span(product: PreciseProduct) -> tuple[float, float]:
    if isinstance(product, PreciseBiases):
        return min(each.start for each in product.biases), max(each.expires for each in product.biases)
    clocks: PreciseClocks = product.clocks if isinstance(product, PreciseOrbits) else product
    return float(clocks.times[0]), float(clocks.times[-1])


def _when(time: float) -> str:
    return f"{gpstime.to_calendar(time):%Y-%m-%d %H:%M}" if 0 < time < 1e10 else "an unset time"
