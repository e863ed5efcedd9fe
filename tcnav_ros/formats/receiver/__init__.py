"""What comes out of a receiver's port: UBX, SBF and RTCM 3, alone or mixed with each other and with NMEA."""
