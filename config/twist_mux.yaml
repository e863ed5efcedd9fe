# twist_mux between Nav2 and the base: Nav2's commands pass only while `stop` is false.
# The joystick outranks the lock, so that the robot can be driven out of a shed.
twist_mux:
  ros__parameters:
    # It must match Nav2, or no command passes: false up to Jazzy, which send Twist, and true from Kilted on.
    # nav2.launch.py sets it by itself.
    use_stamped: false                                            # true or false
    topics:
      navigation: {topic: cmd_vel, timeout: 0.5, priority: 10}    # topic, s, rank
      joystick: {topic: joy_vel, timeout: 0.5, priority: 100}     # topic, s, rank
    locks:
      # The timeout also locks it when the fusion node is gone.
      position: {topic: stop, timeout: 1.0, priority: 50}         # topic, s, rank
