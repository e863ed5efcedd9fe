"""RTCM 3 (standard 10403.3): observations, a station's description, and ephemerides."""
