"""Recognition from several noisy copies of one string."""
