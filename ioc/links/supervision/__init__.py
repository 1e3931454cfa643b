"""What runs any kind of link: its tasks, its cycle, its calibration and its state."""
