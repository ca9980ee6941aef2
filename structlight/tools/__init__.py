"""Examining a rig and a computer: doctor and bench."""
