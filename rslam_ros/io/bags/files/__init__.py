"""The files that a bag is stored in. They are read here because rosbags refuses any that lacks its index."""
