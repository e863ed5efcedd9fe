"""Values that a platform or a preset puts over the catalogue's defaults."""

from __future__ import annotations

from typing import Any

WHEELED = ("car", "differential")  # these stay upright, and go where they point
_AFLOAT = {"side_slip.enabled": False, "wheel.enabled": False, "rest.enabled": False}
PLATFORMS: dict[str, dict[str, Any]] = {
    "car": {},
    "differential": {
        "wheel.sigma": 0.03,
        "wheel.least_speed": 0.0,
        "gnss_only.accel_sigma": 0.6,
        "gnss_only.accel_time": 1.0,
    },
    "handheld": {
        "side_slip.enabled": False,
        "wheel.enabled": False,
        "imu.accel_noise": 3000.0,
        "gnss_only.accel_sigma": 2.0,
        "gnss_only.accel_time": 0.5,
    },
    "generic": {"side_slip.enabled": False, "gnss_only.accel_sigma": 2.5, "gnss_only.accel_time": 1.0},
    # A steady hover is not rest, and a multirotor turns and climbs harder than any vehicle on the ground.
    "air": {**_AFLOAT, "gnss_only.accel_sigma": 4.0, "gnss_only.accel_time": 1.0},
    # A boat drifts and swings even at its mooring. Its accelerations are those of the waves.
    "marine": {**_AFLOAT, "gnss_only.accel_sigma": 1.0, "gnss_only.accel_time": 2.0},
}

_THESIS: dict[str, Any] = {
    "noise": "cn0",
    "invariant": False,
    "cn0.model": "light",
    "likelihood.pseudorange": "gaussian",
    "likelihood.doppler": "gaussian",
    "gnss.all_bands": False,
    "gnss.fault_exclusion": False,
    **dict.fromkeys(
        [
            f"{part}.enabled"
            for part in ("base", "rtk", "ppp", "phase", "rest", "side_slip", "wheel", "recovery", "gnss_only")
        ],
        False,
    ),
    **dict.fromkeys(
        [
            f"range_error.{name}"
            for name in ("sigma", "ionosphere", "reflections", "moving_time", "parked_time", "doppler_time")
        ],
        0.0,
    ),
    "timing.offset_sigma": 0.0,
    "timing.doppler_sigma": 0.0,
    "imu.gyro_scale": 0.0,
    "imu.vibration": 0.0,
    "gnss.antenna_sigma": 0.0,
}

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "thesis": _THESIS,
    "aupf": {**_THESIS, "filter": "upf", "noise": "rmnce", "preprocessing.enabled": True},
}
