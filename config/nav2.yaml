# What nav2.launch.py changes in nav2_bringup's own parameters. Make the same changes in yours.
# A distribution ignores the nodes and keys that it does not have. The launch file renames the frames as
# frames.map, frames.odom and frames.base do, which is why some defaults are spelt out.
bt_navigator:
  ros__parameters:
    odom_topic: odometry/local        # topic
controller_server:
  ros__parameters:
    odom_topic: odometry/local        # topic
    # A position from code alone wanders by more than Nav2's 0.25 m. With RTK, take that back.
    general_goal_checker: {xy_goal_tolerance: 1.0}  # m
    FollowPath: {xy_goal_tolerance: 1.0}  # m; Humble's controller has its own
velocity_smoother:
  ros__parameters:
    odom_topic: odometry/local        # topic
docking_server:
  ros__parameters:
    odom_topic: odometry/local        # topic
following_server:
  ros__parameters:
    odom_topic: odometry/local        # topic
    base_frame: base_link             # frame
    fixed_frame: odom                 # frame
collision_monitor:
  ros__parameters:
    base_frame_id: base_link          # frame; Nav2's own file asks for base_footprint
    # Otherwise a robot with no lidar on `scan` is never let move. With one, set 1.0: it then stops the
    # robot when the lidar falls silent.
    source_timeout: 0.0               # s
smoother_server:
  ros__parameters:
    robot_base_frame: base_link       # frame
route_server:
  ros__parameters:
    base_frame: base_link             # frame
    route_frame: map                  # frame
waypoint_follower:
  ros__parameters:
    global_frame_id: map              # frame
global_costmap:
  global_costmap:
    ros__parameters:
      # With no map, the costmap travels with the vehicle, and the next waypoint must lie inside it.
      plugins: [obstacle_layer, inflation_layer]  # names
      rolling_window: true            # true or false
      width: 200                      # m
      height: 200                     # m
      resolution: 0.2                 # m
      track_unknown_space: false      # true or false
      initial_transform_timeout: 86400.0  # s; there is no map frame until the robot has seen the sky
      # From Kilted on, Nav2's own file has filters that need a map.
      keepout_filter: {enabled: false}  # true or false
      speed_filter: {enabled: false}  # true or false
local_costmap:
  local_costmap:
    ros__parameters:
      keepout_filter: {enabled: false}  # true or false
