# The parameters of Lotti et al., "Radio SLAM for 6G Systems at THz Frequencies", IEEE JSTSP 17(4), 2023.
# They suit that radar at one frame a second. Choose the estimator with --method fm, sfm or lsm.
/**:
  ros__parameters:
    method: sfm
    preprocess:
      eta_cl: 0.4
      eta_cf: 0.01
      eta_sv: 0.9
    kalman:
      w0: 0.0001
      w_theta: 0.0001
      sigma_xy: 0.0047
      sigma_theta: 0.0017
    mapping:
      method: published
    loop:
      enabled: false
