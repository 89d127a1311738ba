# The published 235-320 GHz stepped-frequency radar: 19 measured or 181 interpolated rows of 8501 bins.
/**:
  ros__parameters:
    sensor:
      scale: linear
      angle_min: -1.5707963268
      angle_max: 1.5707963268
      range_min: 0.0
      # c / (2 × 8501 × 10 MHz)
      range_step: 0.00176327760264
