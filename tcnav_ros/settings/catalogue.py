"""Every setting of the Navigator. ROS parameters, YAML, `--set` and the reference page come from here."""

from __future__ import annotations

from tcnav_ros.settings.carrier_catalogue import CARRIER_SETTINGS
from tcnav_ros.settings.declaration import Setting
from tcnav_ros.settings.presets import PLATFORMS
from tcnav_ros.settings.vehicle_catalogue import VEHICLE_SETTINGS

S = Setting
_ORIGIN = (0.0, 0.0, 0.0)

# fmt: off
_SETTINGS = (
    S("platform", "car", "", "Selects the motion constraints and their defaults.",
      choices=tuple(PLATFORMS)),
    S("preset", "default", "", "A named set of values that other settings override.",
      choices=("default", "thesis", "aupf")),
    S("filter", "ekf", "", "wls, ekf, ukf, pf, upf, upf-split, or a plugin."),
    S("noise", "cn0-fade", "", "constant, cn0, cn0-elevation, cn0-fade, iae, rae, rmnce, or a plugin."),
    S("coupling", "tight", "", "Fuse each satellite (tight) or least-squares fixes (loose).",
      choices=("tight", "loose")),
    S("seed", 0, "", "Seeds the particle filters.", 0, 2**31 - 1),
    S("smooth", False, "", "Run a backward pass after the forward one. For desk work only."),
    S("output.rate", 10.0, "Hz", "Solutions a second, up to the IMU's rate.", 1, 1000),
    S("output.offset", _ORIGIN, "m", "The point that results describe, from the IMU, forward-left-up.",
      -100, 100),
    S("protection.factor", 5.5, "", "The protection level over the error ellipse's longer sigma.", 1, 100),
    S("recovery.enabled", True, "", "Race rival hypotheses when measurements surprise the filter."),
    S("invariant", True, "", "Carry the covariance along with each correction, as an invariant EKF does."),
    S("gnss_only.enabled", True, "", "With no IMU, a Kalman filter on GNSS alone, and not least squares."),
    S("gnss_only.accel_sigma", 1.2, "m/s^2", "The platform's acceleration, in its motion model.", 1e-3, 100),
    S("gnss_only.accel_time", 3.0, "s", "Its correlation time.", 0.1, 1000),

    S("timing.max_delay", 1.0, "s", "GNSS that arrives later than this is dropped.", 0.05, 10),
    S("timing.offset_sigma", 0.1, "s", "How far off IMU stamps may be, one sigma. 0 estimates none.", 0, 1),

    S("gnss.antenna_offset", _ORIGIN, "m", "The antenna from the IMU, forward-left-up.", -100, 100),
    S("gnss.constellations", "GRECJ", "", "RINEX letters of the constellations to use."),
    S("gnss.all_bands", True, "", "Use every frequency, and not only those near L1."),
    S("gnss.exclude", "", "", "Satellites, bands and spans to leave out, as in G05, L5, 364500-364560."),
    S("gnss.phase_centre_sigma", 0.0, "m", "Added to the height's sigma, for antennas with no model.", 0, 10),
    S("gnss.elevation_mask", 10.0, "deg", "Lower satellites are not used.", 0, 80),
    S("gnss.cn0_mask", 15.0, "dB-Hz", "Weaker signals are not used.", 0, 60),
    S("gnss.fault_exclusion", True, "", "Exclude faulty satellites, and outliers from least squares."),
    S("clock.bias_noise", 0.1, "m/sqrt(s)", "Random walk of the receiver's clock.", 1e-4, 1000),
    S("clock.drift_noise", 0.2, "m/s/sqrt(s)", "Random walk of its drift.", 1e-4, 100),

    S("likelihood.pseudorange", "skewed", "", "gaussian, student-t, skewed, or a plugin."),
    S("likelihood.doppler", "student-t", "", "gaussian, student-t, skewed, or a plugin."),
    S("likelihood.dof", 3.0, "", "Degrees of freedom of student-t.", 0.1, 1000),
    S("likelihood.long_dof", 0.5, "", "Those of skewed, for ranges that are too long.", 0.1, 1000),
    S("likelihood.short_dof", 15.0, "", "Those of skewed, for ranges that are too short.", 0.1, 1000),
    S("likelihood.long_scale", 1.5, "", "The width of skewed's long side over its short side.", 0.1, 100),

    S("range_error.sigma", 0.7, "m", "A satellite's lasting error overhead. 0 estimates none.", 0, 100),
    S("range_error.base_sigma", 0.3, "m", "The same, after a base station's correction.", 0, 100),
    S("range_error.time", 1800.0, "s", "Its correlation time.", 1, 1e6),
    S("range_error.ionosphere", 2.0, "m", "The error of the vertical delay of L1. 0 estimates none.", 0, 100),
    S("range_error.ionosphere_slope", 2.0, "m/1000 km", "The error of its gradient.", 0, 100),
    S("range_error.reflections", 0.4, "", "The shift from reflections, over the mean residual.", 0, 100),
    S("range_error.reflection_time", 200.0, "s", "Its correlation time.", 1, 1e6),
    S("range_error.moving_time", 2.0, "s", "Pseudoranges within this time count as one look.", 0, 1000),
    S("range_error.parked_time", 20.0, "s", "The same at rest, where reflections change slowly.", 0, 1000),
    S("range_error.doppler_time", 1.0, "s", "The same for Doppler.", 0, 1000),

    S("cn0.model", "modern", "", "The terms of the C/N0 noise models. light and harsh are the thesis's.",
      choices=("modern", "light", "harsh")),
    S("cn0.pseudorange_scale", 1.0, "", "Multiplies their sigma of a pseudorange.", 0.01, 100),
    S("cn0.doppler_scale", 1.0, "", "Multiplies their sigma of a range rate.", 0.01, 100),
    S("cn0.fade", 6.0, "dB", "How far below the strongest signal cn0-fade doubles the variance.", 0, 60),
    S("constant.pseudorange_sigma", 3.0, "m", "For the noise model constant.", 0.01, 1000),
    S("constant.doppler_sigma", 0.1, "m/s", "For the noise model constant.", 1e-3, 100),
    S("adaptive.window", 50, "epochs", "The window of iae, rae and rmnce.", 2, 1000),
    S("adaptive.pseudorange_floor", 1.0, "m", "Their least sigma of a pseudorange.", 0.01, 1000),
    S("adaptive.doppler_floor", 0.03, "m/s", "Their least sigma of a range rate.", 1e-3, 100),
    S("preprocessing.enabled", False, "", "Shrink pseudorange spikes first (the thesis's Algorithm 4)."),
    S("preprocessing.threshold", 2.0, "m", "Its sigma: spikes over twice this are shrunk.", 0.01, 1000),

    *CARRIER_SETTINGS,
    *VEHICLE_SETTINGS,

    S("ukf.observation", "nonlinear", "", "The observation model of ukf and of the UPFs' proposal.",
      choices=("nonlinear", "linearised")),
    S("particles.count", 1000, "", "Particles of pf, upf and upf-split.", 100, 100_000),
    S("particles.memory", 0.5, "", "A particle's correlation with its parent; the rest is jitter.", 0, 0.99),
    S("particles.weights", "importance", "", "The UPFs' weights: equation (3.69), or the likelihood alone.",
      choices=("importance", "likelihood")),
)
# fmt: on

CATALOGUE: dict[str, Setting] = {setting.key: setting for setting in _SETTINGS}
