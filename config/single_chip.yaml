# A single-chip 77 GHz radar whose driver sends a range-angle heat map with rows evenly spaced in angle.
# For an angle FFT's own bins, add `angle_spacing: sine`. Of N shifted bins, the last lies at asin(1 - 2 / N).
/**:
  ros__parameters:
    sensor:
      angle_min: -1.5707963268
      angle_max: 1.5707963268
      range_min: 0.0
      # c / (2 × the swept bandwidth), here 3.55 GHz. Take your chirp's.
      range_step: 0.0422
