"""What holds a far end: the control law, the lock point, feed-forward and the statistics."""
