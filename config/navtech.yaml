# A Navtech scanning radar at 4 Hz, as its ROS driver sends it: 8UC1, an azimuth a row, log power.
/**:
  ros__parameters:
    sensor:
      scale: log
      clockwise: true
      full_circle: true
      # The CTS350-X of the Oxford Radar RobotCar Dataset. Other models differ: take your radar's bin size.
      range_min: 0.0219
      range_step: 0.0438
      sweep_time: 0.25
      stamped: end
