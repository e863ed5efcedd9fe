"""What a filter took in from a faulty satellite before that was excluded."""

from __future__ import annotations

from collections.abc import Iterator

from tcnav_ros.navigator.estimates import Doubt, Suspicion, Update, Verdict
from tcnav_ros.navigator.events import RawEpoch
from tcnav_ros.navigator.integrity.monitor import Monitor

_HARMLESS = 3.0  # m of a range's bias
_EXCLUSION_ODDS = 18.0  # natural logarithm: about the evidence that it takes to exclude a satellite


class ContaminationMonitor(Monitor):
    """A fault that grew slowly is in the states, and not in the satellite's residual. They must forget it."""

    _last: Update | None = None

    def on_restart(self) -> None:
        self._last = None

    def on_update(self, update: Update) -> Iterator[Verdict]:
        last, self._last, shift = self._last, update, 0.0
        if not update.epoch.screening.exclusions or last is None or not isinstance(last.epoch, RawEpoch):
            return
        for satellite, bias, slope in update.epoch.screening.exclusions:
            residuals = last.position.residual[last.epoch.corrected.ranges["satellite"] == satellite]
            absorbed = abs(bias) - abs(residuals.mean()) if len(residuals) else 0.0
            if absorbed > max(abs(bias) / 3, _HARMLESS):
                shift = max(shift, min(absorbed, 100.0) * min(2 * slope, 1.0))
        if shift:  # the rival has the evidence that excluded the satellite on its side
            yield Verdict(doubt=Doubt(Suspicion.LOCK_IN, shift, log_odds=_EXCLUSION_ODDS))
