"""From frames to a cloud in one pass."""

from dataclasses import replace

import numpy as np

from structlight.geometry import Cloud, Rig
from structlight.patterns import Sequence
from structlight.reconstruction.decoder import decoder_for
from structlight.reconstruction.diagnose import outcome
from structlight.reconstruction.filters import Filters
from structlight.reconstruction.triangulator import Triangulator, require_usable


class Reconstructor:
    """Turns captures of one sequence on one rig into clouds. Threads may share it.

    Raises InputError if the sequence is ambiguous over the projector or does not suit the rig.
    """

    def __init__(self, sequence: Sequence, rig: Rig, filters: Filters | None = None) -> None:
        self._decoder, self._rig = decoder_for(sequence, filters or Filters()), rig
        recipe = self._decoder.recipe
        recipe.require_absolute()
        self._projector_size = recipe.chip.width, recipe.chip.height
        require_usable(rig, sequence.axes, self._projector_size)
        self._triangulator: Triangulator | None = None

    def __call__(self, frames: np.ndarray) -> Cloud:
        """The cloud of uint8 or uint16 frames: ``(n, H, W)``, or ``(exposures, n, H, W)``.

        Raises CaptureError if the frames do not match the sequence, or yield no point.
        """
        stack = self._decoder.checked(frames)
        triangulator = self._triangulator_for(stack.shape[2:])
        cloud, target = triangulator.empty_cloud()
        warnings, counts, shares = self._decoder.fill(
            target, stack, outcome.EMPTY_CLOUD, triangulator.check_slopes
        )
        return replace(cloud, warnings=warnings + outcome.calibration_findings(counts, shares))

    def _triangulator_for(self, shape: tuple[int, ...]) -> Triangulator:
        triangulator = self._triangulator
        if triangulator is None or triangulator.shape != shape:
            axes, filters = self._decoder.recipe.sequence.axes, self._decoder.filters
            triangulator = Triangulator(self._rig, axes, shape, filters, self._projector_size)
            self._triangulator = triangulator
        return triangulator
