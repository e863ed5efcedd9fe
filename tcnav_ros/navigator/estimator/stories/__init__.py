"""The stories that a doubt can start. Each changes a copy of the state to what it would be if it held."""

from tcnav_ros.navigator.estimator.stories import imu, position
from tcnav_ros.navigator.estimator.stories.story import Story

STORIES: tuple[Story, ...] = (
    imu.ImuStepped(),
    imu.GyroSteppedToo(),
    imu.ArmIsAnother(),
    imu.HeadingReversed(),
    imu.AccelerometersUnsound(),
    imu.ImuUnsound(),
    imu.ImuRecovered(),
    imu.HeadingThrown(),
    imu.HeadingLost(),
    imu.Realigned(),
    imu.ImuTurned(),
    position.PositionJumped(),
    position.GnssDisplaced(),
    position.GnssReturned(),
    position.FreshStart(),
    position.FreshIntegers(),
)
