# A single-chip 77 GHz radar whose driver sends a range-angle heat map with rows evenly spaced in angle.
# An angle FFT's bins are evenly spaced in sine, so the driver has to resample them.
/**:
  ros__parameters:
    sensor:
      angle_min: -1.5707963268
      angle_max: 1.5707963268
      range_min: 0.0
      # c / (2 × the swept bandwidth), here 3.55 GHz. Take your chirp's.
      range_step: 0.0422
