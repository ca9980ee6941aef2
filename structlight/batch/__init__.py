"""Reconstructing many captures, on this computer or on a cluster."""
