"""Finding what is plugged in, and which part of a rig fails."""
