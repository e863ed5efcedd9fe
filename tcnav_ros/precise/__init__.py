"""What ranges need at the centimetre: phase centres, tides, wind-up, and precise orbits and clocks."""
