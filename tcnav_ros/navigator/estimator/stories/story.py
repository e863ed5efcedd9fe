"""What a story is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from tcnav_ros.inertial.samples import Window
from tcnav_ros.navigator.estimates import Doubt, Suspicion
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis, Origin
from tcnav_ros.solution import Notice

LOG_PRIOR = -7.0  # of a fault in any one second: about one in twenty minutes, which errs on the safe side


class Scene(NamedTuple):
    """What a story may use besides the state."""

    doubt: Doubt
    gap: float  # s since the last epoch that the state took
    imu: Window
    settings: Mapping[str, Any]


class Story(ABC):
    suspicion: Suspicion
    log_prior = LOG_PRIOR
    period = 1.0  # s before it is started again, as each start is another guess at when the fault began
    needs_imu = True
    ignores_gnss = False
    is_challenger = False  # it has no past, so its first epoch is no evidence for or against it
    is_patch = False  # a one-off change of a few states, a run of which could explain any lasting fault
    needs_integers = False  # it can win only by fixing more ambiguities than the leader

    def applies(self, parent: Hypothesis, scene: Scene) -> bool:
        return parent.state.motion.is_inertial or not self.needs_imu

    @abstractmethod
    def begin(self, rival: Hypothesis, scene: Scene) -> None: ...

    def notice(self, hypothesis: Hypothesis, origin: Origin) -> Notice | None:
        """What to tell the user once it has won."""
        return None
