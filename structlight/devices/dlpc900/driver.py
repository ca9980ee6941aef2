"""The DLPC900 as a Projector."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from structlight.devices.base import Camera, Emulator, Shot, Timing
from structlight.devices.dlpc900 import protocol
from structlight.devices.dlpc900.emulator import Dlpc900Emulator
from structlight.devices.dlpc900.images import encode_image, stripes_bytes
from structlight.devices.dlpc900.layout import MEMORY_PLANES, Batch, lay_out, stripe_axes
from structlight.devices.dlpc900.protocol import Command, Entry
from structlight.devices.usb.driver import UsbProjector
from structlight.devices.usb.link import Link, Refused, usb_link
from structlight.devices.usb.places import weave
from structlight.devices.usb.protocol import LED_BITS, Fault
from structlight.devices.usb.sequencer import Sequencer
from structlight.devices.usb.timing import SequencerSettings
from structlight.dmd import Chip, profile
from structlight.errors import DeviceError, Finding
from structlight.patterns import Planes


class Dlpc900Projector(UsbProjector):
    class Settings(SequencerSettings):
        chip: protocol.ChipName = "lightcrafter6500"

    settings: Settings

    def __init__(self, settings: Settings, link: Link | None = None) -> None:
        """`link` stands in for the USB connection."""
        super().__init__(settings)
        self._link = link or usb_link(protocol.LIMITS.name, protocol.PRODUCT_ID, settings.device)
        self._sequencer = Sequencer(self._link, protocol.ON_THE_FLY, self.findings)
        self._controllers = protocol.controllers(settings.chip)
        self._held: tuple[str, int] | None = None  # the planes' digest, and the batch's first
        self._table: list[Entry] = []

    @property
    def chip(self) -> Chip:
        return profile(self.settings.chip)

    def open(self) -> None:
        self._forget()
        super().open()
        with suppress(Refused):  # by firmware that does not know its chip
            self._check_chip(self._link.read(Command.HARDWARE)[0])

    def emulator(self) -> Emulator:
        return Dlpc900Emulator(self)

    def timing(self, depths: Sequence[int], exposure_us: float | None) -> Timing:
        timing = protocol.LIMITS.timing(self.settings, depths, exposure_us)
        batches, halves = lay_out(depths), len(self._controllers)
        each = halves * stripes_bytes(self.chip.width // halves, self.chip.height)
        batched = Finding(
            "batched-upload",
            f"The patterns take more than the DLPC900's {MEMORY_PLANES} planes, so each scan "
            f"uploads them in {len(batches)} batches.",
            "Keep the scene still meanwhile, or use fewer patterns.",
        )
        return replace(
            timing,
            upload_bytes=each * sum(batch.images for batch in batches),
            findings=(batched,) if len(batches) > 1 else (),
        )

    def _check_chip(self, code: int) -> None:
        if code in (0, protocol.HARDWARE_CODES[self.settings.chip]):
            return
        names = [name for name, its_code in protocol.HARDWARE_CODES.items() if its_code == code]
        remedy = f'Set chip = "{names[0]}".' if names else "structlight has no profile for it."
        raise DeviceError(
            f"The DLPC900 reports hardware type {code}, which is not a {self.settings.chip}. "
            + remedy
        )

    def _forget(self) -> None:
        self._held, self._table = None, []

    def _shots(self, planes: Planes, cameras: Sequence[Camera], timing: Timing) -> Iterator[Shot]:
        if self.settings.trigger == "external":
            falling = self.settings.input_polarity == "negative"
            wiring = protocol.TRIGGER_INPUT.pack(protocol.LEAST_INPUT_DELAY_US, falling)
            self._link.write(Command.TRIGGER_INPUT, wiring)
        digest = planes.digest()
        for batch in lay_out(planes.depths, stripe_axes(planes)):
            self._load(planes, digest, batch, timing)
            if timing.trigger == "hardware":
                yield from self._play_once(batch.patterns, cameras, timing)
            else:
                hold = partial(self._hold, batch)
                yield from self._step_through(batch.patterns, hold, cameras, timing)

    def _hold(self, batch: Batch, pattern: int) -> None:
        # TI's library expects no reply to this command.
        self._link.post(Command.REORDER, protocol.repeat_only(pattern - batch.first))
        self._check_accepted('to hold one pattern, which trigger = "command" needs')
        self._sequencer.start()

    def _load(self, planes: Planes, digest: str, batch: Batch, timing: Timing) -> None:
        """Send what the controller lacks: a new exposure changes the table but not the images."""
        table = self._entries(batch, timing)
        has_images = self._held == (digest, batch.first)
        if has_images and table == self._table:
            return
        self._forget()
        try:
            for entry in table:
                self._link.write(Command.TABLE_ENTRY, entry.pack())
            self._link.write(Command.TABLE_SETUP, protocol.TABLE_SETUP.pack(len(table), len(table)))
        except Refused:
            self._check_accepted("the pattern table")
            raise
        if not has_images:
            for image in reversed(range(batch.images)):
                placed = enumerate(batch.places, batch.first)
                self._upload(image, weave(planes, placed, image, protocol.PLANE_ORDER))
        self._held, self._table = (digest, batch.first), table

    def _entries(self, batch: Batch, timing: Timing) -> list[Entry]:
        exposure_us = round(timing.exposure_us)
        dark_us = round(timing.period_us or exposure_us) - exposure_us
        leds, waits = LED_BITS[self.settings.led], self.settings.trigger == "external"
        return [
            Entry(position, place, exposure_us, dark_us, leds, waits)
            for position, place in enumerate(batch.places)
        ]

    def _upload(self, index: int, pixels: np.ndarray) -> None:
        halves = np.split(pixels, len(self._controllers), axis=1)
        for (begin, carry), half in zip(self._controllers, halves, strict=True):
            image = encode_image(half)
            self._link.write(begin, protocol.IMAGE_START.pack(index, len(image)))
            # Asking for replies here is reported to corrupt the decompression.
            for block in protocol.image_blocks(image):
                self._link.post(carry, block)
            self._check_accepted(f"image {index}")

    def _check_accepted(self, what: str) -> None:
        if code := self._link.read(Command.ERROR_CODE)[0]:
            reasons = {fault.value: fault.name.lower().replace("_", " ") for fault in Fault}
            raise DeviceError(
                f"The DLPC900 refused {what}: error {code}, {reasons.get(code, 'not known here')}. "
                "Switch it off and on; if that does not help, update its firmware."
            )
