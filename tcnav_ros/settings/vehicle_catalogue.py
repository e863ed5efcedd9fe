"""The settings of the IMU, and of the vehicle's other sensors and constraints."""

from tcnav_ros.settings.declaration import Setting as S

# fmt: off
VEHICLE_SETTINGS = (
    S("fix.sigma", 3.0, "m", "Horizontal sigma of a receiver's finished fix that states none.", 0.01, 1000),
    S("fix.speed_sigma", 0.2, "m/s", "The same of its velocity.", 1e-3, 100),
    S("rest.enabled", True, "", "Use zero velocity and turn rate at every stop, and not only at the start."),
    S("rest.speed_sigma", 0.02, "m/s", "How still the IMU is at rest.", 1e-4, 10),
    S("side_slip.enabled", True, "", "The vehicle moves neither sideways nor up in its own axes."),
    S("side_slip.sigma", 0.05, "m/s", "How well that holds at low speed.", 1e-3, 10),
    S("side_slip.mount_sigma", 5.0, "deg", "How far the IMU may be turned, one sigma.", 1e-3, 30),
    S("wheel.enabled", True, "", "Use wheel speed, where there is any."),
    S("wheel.sigma", 0.08, "m/s", "Its noise.", 1e-3, 10),
    S("wheel.scale_sigma", 3.0, "%", "How far its scale may be off, one sigma.", 1e-3, 50),
    S("wheel.least_speed", 0.5, "m/s", "Slower readings go unused: many sensors then read zero.", 0, 10),
    S("wheel.yaw_rate_sigma", 1.0, "deg/s", "The noise of the wheels' yaw rate, slip included.", 1e-3, 100),
    S("heading.enabled", True, "", "Use an absolute heading, where there is one."),
    S("heading.sigma", 3.0, "deg", "The error of one that states none.", 1e-3, 90),
    S("heading.offset", 0.0, "deg", "Its mounting, clockwise from forward.", -360, 360),
    S("heading.offset_sigma", 5.0, "deg", "How far that may be off, one sigma.", 1e-3, 90),
    S("odometry.enabled", True, "", "Use a lidar's or camera's odometry, where there is any."),
    S("odometry.sigma", 0.04, "m/s", "The noise of its speed.", 1e-4, 10),
    S("barometer.enabled", True, "", "Use a barometer, where there is one."),
    S("barometer.sigma", 5.0, "Pa", "Its noise with the air's eddies, unless it states more.", 0.1, 1000),
    S("aiding.plugins", "", "", "Names of further sources of aiding, with commas between."),
    S("imu.gyro_noise", 0.015, "deg/s/sqrt(Hz)", "Angular rate noise density, vibration included.", 1e-6, 10),
    S("imu.accel_noise", 2000.0, "ug/sqrt(Hz)", "Acceleration noise density, vibration included.", 0.1, 1e6),
    S("imu.gyro_bias", 1.0, "deg/s", "Turn-on gyro bias, one sigma.", 1e-6, 20),
    S("imu.accel_bias", 30.0, "mg", "Turn-on accelerometer bias, one sigma.", 1e-3, 500),
    S("imu.gyro_instability", 50.0, "deg/h", "In-run gyro bias, one sigma.", 1e-4, 1e4),
    S("imu.accel_instability", 1.0, "mg", "In-run accelerometer bias, one sigma.", 1e-4, 500),
    S("imu.bias_time", 300.0, "s", "Correlation time of the in-run biases.", 1, 1e6),
    S("imu.gyro_scale", 0.5, "%", "Gyro scale error, one sigma. 0 estimates none.", 0, 20),
    S("imu.turn_noise", 0.2, "% sqrt(s)", "Attitude noise in a turn, from axes that are not square.", 0, 100),
    S("imu.vibration", 0.5, "", "The share of measured vibration that counts as noise. 0 takes none.", 0, 10),
    S("gnss.antenna_sigma", 0.3, "m", "How far gnss.antenna_offset may be off. "
      "Carrier phase or RTK fixes estimate it, unless 0.", 0, 10),
    S("gnss.second_antenna.enabled", True, "", "Take heading from a second receiver, where there is one."),
    S("gnss.second_antenna.offset", (0.0, 0.0, 0.0), "m",
      "Its antenna from the IMU, forward-left-up. It is not used until this is given.", -100, 100),
    S("gnss.second_antenna.sigma", 0.02, "m", "How far that may be off from the first's.", 1e-3, 0.2),
    S("timing.doppler_sigma", 0.02, "s", "How late Doppler may be, one sigma. 0 estimates none.", 0, 1),
    S("odometry.offset", (0.0, 0.0, 0.0), "m", "The body of odometry/in from the IMU, forward-left-up.",
      -100, 100),
)
# fmt: on
