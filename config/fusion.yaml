# A vehicle's parameters. Copy this file, and give it to fusion.launch.py as config:=FILE, or to
# `tcnav run BAG --config FILE` to repeat a drive at a desk. `ros2 param describe` explains every parameter.
#
# A line that is commented out shows an example. Leave it so unless you need it: a value given here wins
# over the preset, the platform, the IMU's file and /tf_static. Write every number of a list with a point.
/**:
  ros__parameters:
    output.rate: 50.0                         # Hz, up to the IMU's rate
    # platform: generic                       # car (the default) | differential | handheld | air | marine | generic
    # preset: thesis                          # default | thesis | aupf
    # filter: upf                             # wls | ekf | ukf | pf | upf | upf-split
    # noise: cn0                              # constant | cn0 | cn0-elevation | cn0-fade | iae | rae | rmnce

    # Mounts, forward-left-up. Without these, /tf_static is used; without that, all sits at base_link.
    # imu.axes: FRD                           # where the IMU's x, y, z point: three of F B L R U D
    # imu.rotation: [0.0, 5.0, 0.0]           # deg: a further roll, pitch and yaw
    # imu.offset: [1.2, 0.0, 0.4]             # m from base_link to the IMU
    # gnss.antenna_offset: [0.3, 0.0, 0.9]    # m from the IMU to the antenna

    # For drivers that do not follow REP-145.
    # imu.accel_unit: g                       # m/s^2 | g
    # imu.gyro_unit: deg/s                    # rad/s | deg/s

    # Set the datum if map coordinates must outlast a restart. Without it, the origin is the first fix.
    # datum: [45.0625, 7.6625, 290.0]         # deg north, deg east, m above the ellipsoid
    # map.projection: utm                     # enu | utm | mgrs | an EPSG code
    frames.map: map                           # frame
    frames.odom: odom                         # frame
    frames.base: base_link                    # frame; the root of your URDF, such as base_footprint
    tf.mode: both                             # both | map_to_odom | odom_to_base | none
    tf.time_offset: 0.0                       # s by which map to odom is post-dated
    # planar: true                            # true | false: z, roll and pitch stay zero, for costmaps
    # alert_limit: 0.5                        # m of protection level, beyond which the topic stop is true
    # creep_distance: 3.0                     # m that stop allows while only the heading is unknown
    # odom.max_speed: 3.0                     # m/s that the vehicle cannot reach

    # gnss.constellations: GE                 # RINEX letters, of GRECJ
    # gnss.elevation_mask: 15.0               # deg
    # base.position_ecef: [4472000.0, 601000.0, 4492000.0]  # m, if the base's messages lack it

    ephemeris_cache: auto                     # auto | none | a file
    calibration: auto                         # auto | none | a file
    autostart: true                           # true | false, to leave it to a lifecycle manager

# The other nodes that fusion.launch.py starts take a section each, such as:
# ubx_node: {ros__parameters: {configure: false}}
