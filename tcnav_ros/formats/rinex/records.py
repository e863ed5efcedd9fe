"""Satellite records to SIGNAL rows, for many epochs at a time."""

from __future__ import annotations

import math
from collections import Counter
from functools import partial
from itertools import accumulate

import numpy as np

from tcnav_ros.compiler.arrays import Array, Bytes, Integers
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.formats.rinex.codes import Layout, layout
from tcnav_ros.formats.rinex.fields import parse_records
from tcnav_ros.formats.rinex.framing import POWER_FAILURE, RawEpoch
from tcnav_ros.formats.rinex.header import ObservationHeader
from tcnav_ros.formats.rinex.lines import Lines
from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.signals import LETTERS, MAX_PRN, SIGNAL, UNKNOWN_CHANNEL, Constellation, Lock

_QUANTITIES = ("pseudorange", "doppler", "phase", "cn0")
# Of each of those. A pseudorange may hold a receiver clock error of many milliseconds.
_POSSIBLE = np.array([(1e6, 1e8), (-1e6, 1e6), (-math.inf, math.inf), (0.0, 100.0)])
_PHASE = _QUANTITIES.index("phase")
_LOCK_FLAGS = int(Lock.SLIP | Lock.HALF_CYCLE_UNRESOLVED)
_GLONASS = int(Constellation.GLONASS)
_DAMAGED = "damaged satellite lines"
_ENOUGH_TO_JUDGE = 20


class _Plan:
    """Where the records under one header hold each signal. The arrays have a row for each signal."""

    def __init__(self, header: ObservationHeader) -> None:
        self.header = header
        types = [header.types.get(letter, []) for letter in LETTERS]
        self.layouts: list[Layout] = list(map(partial(layout, header.version.number), LETTERS, types))
        self.types = np.array(list(map(len, types)))
        self.first = np.array([0, *accumulate(map(len, self.layouts))])  # row, of each constellation
        self.codes = np.array([(int(code[0]), ord(code[1])) for each in self.layouts for code in each], int)
        self.places = np.full((len(self.codes), len(_QUANTITIES)), -1)
        self.scales = np.ones(self.places.shape)
        for letter, names, first, signals in zip(LETTERS, types, self.first, self.layouts, strict=False):
            for row, places in enumerate(signals.values(), first):
                for quantity, place in places.items():
                    at = row, _QUANTITIES.index(quantity)
                    self.places[at], self.scales[at] = place, header.scale(letter, names[place])
        self.channels = np.array([header.channels.get(slot, UNKNOWN_CHANNEL) for slot in range(MAX_PRN + 1)])


class RecordDecoder:
    """Decodes the epochs of one file. It leaves out what is damaged, and refuses a file that mostly is."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._seen: Counter[str] = Counter()
        self._faulty: Counter[str] = Counter()
        self._plan: _Plan | None = None
        self._epochs: list[RawEpoch] = []

    def decode(self, epochs: list[RawEpoch]) -> list[GnssEpoch]:
        """Epochs that share one header."""
        if self._plan is None or self._plan.header is not epochs[0].header:
            self._plan = _Plan(epochs[0].header)
        plan, self._epochs = self._plan, epochs
        times, flags, _, counts, texts, _ = zip(*epochs, strict=True)
        satellites = np.array(counts)
        records, values, lost_lock = parse_records(b"".join(texts), satellites, plan.types)
        codes = plan.codes.reshape(-1, 2)
        signals, before, tally = _signals(
            records, values, lost_lock, plan.first, codes, plan.places, plan.scales, plan.channels
        )
        self._report(plan, records, tally.tolist())
        ends = before[np.cumsum(satellites)].tolist()
        decoded = list(map(GnssEpoch, times, map(signals.__getitem__, map(slice, [0, *ends], ends))))
        for index in np.flatnonzero(np.array(flags) == POWER_FAILURE):
            decoded[index].signals["lock"] |= int(Lock.SLIP)
        return decoded

    def _report(self, plan: _Plan, records: Array, tally: list[list[list[int]]]) -> None:
        wanted = np.where(records["repeated"], -1, records["constellation"])
        for constellation in map(Constellation, np.flatnonzero(np.bincount(wanted + 1)[1:]).tolist()):
            own = wanted == constellation
            if not plan.types[constellation]:
                self._skip(f"{constellation.name} lines, for which the header has no types", *_found(own))
                continue
            count, first = _found(own & records["longer"])
            if count:
                cause = "lines have more values than the header has types; those at the end were ignored"
                self._lines.warn(f"{constellation.letter} {cause}", self._line_number(first))
            for row, places in enumerate(plan.layouts[constellation].values(), plan.first[constellation]):
                for quantity in places:
                    # RINEX 2 leaves the unit of strength to the receiver, so there it tells nothing.
                    telling = quantity != "cn0" or plan.header.version.number >= 3
                    cause = "the header's observation types do not match the values" if telling else ""
                    self._judge(
                        f"impossible {quantity} values", cause, *tally[row][_QUANTITIES.index(quantity)]
                    )
        self._skip("repeats of a satellite in an epoch", *_found(records["repeated"]))
        damaged = records["damaged"] | (records["constellation"] < 0)
        self._judge(_DAMAGED, "values are not in RINEX's columns", len(records), *_found(damaged))

    def _judge(self, what: str, cause: str, seen: int, count: int, first: int) -> None:
        self._skip(what, count, first)
        self._seen[what] += seen
        self._faulty[what] += count
        if cause and count and self._faulty[what] > max(self._seen[what] / 2, _ENOUGH_TO_JUDGE):
            raise self._lines.error(f"mostly {what} from here on: {cause}", self._line_number(first))

    def _skip(self, what: str, count: int, first: int) -> None:
        if count:
            self._lines.skip(what, self._line_number(first), count)

    def _line_number(self, row: int) -> int:
        """The line of a record; in RINEX 2, that of its epoch."""
        for epoch in self._epochs:
            if row < epoch.satellites:
                break
            row -= epoch.satellites
        return epoch.line_number + (row + 1 if epoch.header.version.number >= 3 else 0)


def _found(flags: Array) -> tuple[int, int]:
    """How many are set, and the first."""
    count = int(np.count_nonzero(flags))
    return count, count and int(flags.argmax())


@kernel
def _signals(
    records: Array,
    values: Array,
    lost_lock: Bytes,
    first: Integers,
    codes: Integers,
    places: Integers,
    scales: Array,
    channels: Integers,
) -> tuple[Array, Integers, Integers]:
    """SIGNAL rows, how many come before each record and the end, and a tally for each of `places`.

    A tally is the count of values, that of impossible ones, and the record of the first of those.
    """
    most = 0
    for index in range(len(first) - 1):
        most = max(most, first[index + 1] - first[index])
    signals, before = np.zeros(len(records) * most, SIGNAL), np.zeros(len(records) + 1, np.int64)
    tally, found = np.zeros((len(places), 4, 3), np.int64), np.empty(4)
    count = 0
    for row, record in enumerate(records):
        system, prn = record["constellation"], record["prn"]
        if system >= 0 and not (record["repeated"] or record["damaged"]):
            for code in range(first[system], first[system + 1]):
                for quantity in range(4):
                    place = places[code, quantity]
                    value = values[row, place] / scales[code, quantity] if place >= 0 else math.nan
                    tally[code, quantity, 0] += 0 if math.isnan(value) else 1
                    if value < _POSSIBLE[quantity, 0] or value > _POSSIBLE[quantity, 1]:
                        if not tally[code, quantity, 1]:
                            tally[code, quantity, 2] = row
                        tally[code, quantity, 1] += 1
                        value = math.nan
                    found[quantity] = value
                if math.isnan(found[0]) and math.isnan(found[1]) and math.isnan(found[2]):
                    continue
                signal, phase = signals[count], places[code, _PHASE]
                signal["constellation"], signal["prn"] = system, prn
                signal["band"], signal["attribute"] = codes[code, 0], codes[code, 1]
                signal["channel"] = channels[prn] if system == _GLONASS else UNKNOWN_CHANNEL
                signal["lock"] = lost_lock[row, phase] & _LOCK_FLAGS if phase >= 0 else 0
                signal["pseudorange"], signal["doppler"], signal["phase"], signal["cn0"] = found
                signal["pseudorange_sigma"], signal["doppler_sigma"] = math.nan, math.nan
                signal["phase_sigma"], signal["lock_time"] = math.nan, math.nan
                count += 1
        before[row + 1] = count
    return signals[:count], before, tally
