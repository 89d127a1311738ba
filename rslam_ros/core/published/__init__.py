"""The method of Lotti et al.: GEM, NM, the scan vector, FM, SFM, LSM, the Kalman filter and the grid."""
