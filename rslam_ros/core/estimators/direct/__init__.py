"""Direct registration of intensities, for coarse and scanning radars."""
