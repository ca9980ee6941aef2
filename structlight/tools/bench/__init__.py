"""Timing each stage of a pipeline on this computer, and checking what it gives."""
