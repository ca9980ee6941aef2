"""What is true of a whole capture: its noise, each frame's gain, its response."""
