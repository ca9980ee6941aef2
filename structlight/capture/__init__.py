"""Frames on disk: reading anyone's, and storing ours."""

from structlight.capture.layout import Bayer, holds_capture
from structlight.capture.reader import Capture, read_frames
from structlight.capture.writer import CaptureWriter

__all__ = ["Bayer", "Capture", "CaptureWriter", "holds_capture", "read_frames"]
