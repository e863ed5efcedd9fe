"""The settings of base stations and carrier phase."""

from tcnav_ros.settings.declaration import Setting as S

# fmt: off
CARRIER_SETTINGS = (
    S("base.enabled", True, "", "Correct pseudoranges with a base station's, where there is one."),
    S("base.position_ecef", (0.0, 0.0, 0.0), "m",
      "The base antenna, for messages that do not carry it.", -1e7, 1e7),
    S("phase.enabled", True, "", "Use carrier phase with no base, for the motion along each arc."),
    S("phase.sigma", 0.02, "m", "How far such a phase strays in a second, among walls.", 1e-3, 10),
    S("ppp.enabled", True, "", "With no base, use any Galileo HAS, SSR or precise products."),
    S("rtk.enabled", True, "", "Difference carrier phase with a base's, and resolve its integers."),
    S("rtk.phase_sigma", 0.004, "m", "The noise of such a difference, overhead at 42 dB-Hz.", 1e-4, 1),
    S("rtk.ionosphere", 1.5, "mm/km", "The vertical delay of L1 that a base leaves over, one sigma.", 0, 100),
    S("rtk.failure_rate", 0.001, "", "The share of accepted integer sets that may be wrong.", 0, 0.1),
)
# fmt: on
