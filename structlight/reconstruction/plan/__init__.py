"""From a sequence to what must be computed. No frames are needed yet."""
