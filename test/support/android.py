"""Synthetic GnssLogger logs, made from the definitions of Android's GnssMeasurement and GnssClock."""

from tcnav_ros.frames import gpstime
from tcnav_ros.signals import carrier_frequency

LIGHT = 299_792_458.0
RAW = (
    "utcTimeMillis,TimeNanos,LeapSecond,TimeUncertaintyNanos,FullBiasNanos,BiasNanos,BiasUncertaintyNanos,"
    "DriftNanosPerSecond,DriftUncertaintyNanosPerSecond,HardwareClockDiscontinuityCount,Svid,TimeOffsetNanos,"
    "State,ReceivedSvTimeNanos,ReceivedSvTimeUncertaintyNanos,Cn0DbHz,PseudorangeRateMetersPerSecond,"
    "PseudorangeRateUncertaintyMetersPerSecond,AccumulatedDeltaRangeState,AccumulatedDeltaRangeMeters,"
    "AccumulatedDeltaRangeUncertaintyMeters,CarrierFrequencyHz,CarrierCycles,CarrierPhase,"
    "CarrierPhaseUncertainty,MultipathIndicator,SnrInDb,ConstellationType,AgcDb,BasebandCn0DbHz,"
    "FullInterSignalBiasNanos,FullInterSignalBiasUncertaintyNanos,SatelliteInterSignalBiasNanos,"
    "SatelliteInterSignalBiasUncertaintyNanos,CodeType,ChipsetElapsedRealtimeNanos"
)
HEADER = f"""#
# Version: synthetic
#
# Raw,{RAW}
#
# UncalAccel,utcTimeMillis,elapsedRealtimeNanos,UncalAccelXMps2,UncalAccelYMps2,UncalAccelZMps2,\
BiasXMps2,BiasYMps2,BiasZMps2
# Accel,utcTimeMillis,elapsedRealtimeNanos,AccelXMps2,AccelYMps2,AccelZMps2
# UncalGyro,utcTimeMillis,elapsedRealtimeNanos,UncalGyroXRadPerSec,UncalGyroYRadPerSec,UncalGyroZRadPerSec,\
DriftXRadPerSec,DriftYRadPerSec,DriftZRadPerSec
# Gyro,utcTimeMillis,elapsedRealtimeNanos,GyroXRadPerSec,GyroYRadPerSec,GyroZRadPerSec
#
"""
START = 2130 * 604_800 + 364_500
TRAVEL = 70_000_000  # ns


class Phone:
    """A phone whose date is wrong, and whose sensors' clock drifts."""

    def __init__(self, start=START, date_error=0.4, drift=3e-5):
        self.start, self.date_error, self.drift = int(start), date_error, drift

    def since_boot(self, time):
        return round((5000 + (time - self.start) * (1 + self.drift)) * 1e9)

    def gps_nanos(self, time):
        return self.start * 10**9 + round((time - self.start) * 1e9)

    def raw(self, time=START, **fields):
        """A row of G05 on L1, whose signal left TRAVEL ago."""
        bias = (60 - self.start) * 10**9
        row = {
            "utcTimeMillis": round(gpstime.to_unix(time) * 1e3),
            "TimeNanos": self.gps_nanos(time) + bias,
            "FullBiasNanos": bias,
            "BiasNanos": 0.0,
            "HardwareClockDiscontinuityCount": 3,
            "ConstellationType": 1,
            "Svid": 5,
            "TimeOffsetNanos": 0.0,
            "State": 16431,
            "ReceivedSvTimeNanos": (self.gps_nanos(time) - TRAVEL) % (604_800 * 10**9),
            "ReceivedSvTimeUncertaintyNanos": 10,
            "Cn0DbHz": 41.5,
            "PseudorangeRateMetersPerSecond": -500.25,
            "PseudorangeRateUncertaintyMetersPerSecond": 0.15,
            "AccumulatedDeltaRangeState": 25,
            "AccumulatedDeltaRangeMeters": -3000.5,
            "AccumulatedDeltaRangeUncertaintyMeters": 0.002,
            "CarrierFrequencyHz": 1575420030,
            "ChipsetElapsedRealtimeNanos": self.since_boot(time),
            **fields,
        }
        return ",".join(["Raw", *(str(row.get(name, "")) for name in RAW.split(","))]) + "\n"

    def sensor(self, kind, time, reading, bias=(0, 0, 0)):
        date = round((gpstime.to_unix(time) + self.date_error) * 1e3)
        values = [*reading, *bias] if kind.startswith("Uncal") else reading
        return ",".join(map(str, [kind, date, self.since_boot(time), *values])) + "\n"

    def epoch(self, epoch):
        """The rows of a GnssEpoch of 2017 or later."""
        for signal in epoch.signals:
            constellation, band = int(signal["constellation"]), int(signal["band"])
            frequency = carrier_frequency(constellation, band, int(signal["channel"]))
            ahead, period = {1: (3 * 3600 - 18, 86_400), 3: (-14, 604_800)}.get(constellation, (0, 604_800))
            sent = self.gps_nanos(epoch.time) + ahead * 10**9 - round(signal["pseudorange"] / LIGHT * 1e9)
            yield self.raw(
                epoch.time,
                ConstellationType=(1, 3, 6, 5, 4)[constellation],
                Svid=int(signal["prn"]) + (192 if constellation == 4 else 0),
                State=32995 if constellation == 1 else 16431,
                ReceivedSvTimeNanos=sent % (period * 10**9),
                Cn0DbHz=signal["cn0"],
                PseudorangeRateMetersPerSecond=-signal["doppler"] * LIGHT / frequency,
                AccumulatedDeltaRangeState=16,
                CarrierFrequencyHz=frequency,
            )

    def log_of(self, drive):
        """A synthetic drive, with the phone on its back and its top forward."""
        rows = [(epoch.time + 0.3, row) for epoch in drive.gnss_epochs() for row in self.epoch(epoch)]
        for time, *readings in drive.imu_samples():
            for kind, (forward, left, up) in zip(("UncalAccel", "UncalGyro"), readings, strict=True):
                rows.append((time, self.sensor(kind, time, (-left, forward, up))))
        return HEADER + "".join(row for _, row in sorted(rows, key=lambda each: each[0]))
