"""Two cameras: matching their codes, and intersecting their rays."""

from structlight.reconstruction.stereo.triangulate import triangulate_pair

__all__ = ["triangulate_pair"]
