# twist_mux between Nav2 and the base: Nav2's commands pass only while the position is trusted.
# The joystick outranks the lock, so that the robot can be driven out of a shed, or until it knows its heading.
twist_mux:
  ros__parameters:
    topics:
      navigation: {topic: cmd_vel, timeout: 0.5, priority: 10}    # topic, s, rank
      joystick: {topic: joy_vel, timeout: 0.5, priority: 100}     # topic, s, rank
    locks:
      # The timeout also locks it when the fusion node is gone.
      position: {topic: stop, timeout: 1.0, priority: 50}         # topic, s, rank
