"""The DLPC350 as a Projector that plays images which are already in its flash."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from pydantic import Field

from structlight.devices.base import Camera, Emulator, Shot, Timing
from structlight.devices.dlpc350 import protocol as p
from structlight.devices.dlpc350.emulator import Dlpc350FlashEmulator
from structlight.devices.dlpc350.images import Catalogue, lay_out
from structlight.devices.dlpc350.protocol import Entry, Table, Wait
from structlight.devices.dlpc350.sequencer import Dlpc350Sequencer
from structlight.devices.usb.driver import UsbProjector
from structlight.devices.usb.link import Link, Refused
from structlight.devices.usb.places import Place
from structlight.devices.usb.protocol import LED_BITS
from structlight.devices.usb.timing import SequencerSettings
from structlight.dmd import Chip
from structlight.errors import DeviceError, Finding, InputError
from structlight.patterns import Planes


class Dlpc350FlashProjector(UsbProjector):
    """`write_flash` is called with the numbers of any images that it adds to the folder."""

    class Settings(SequencerSettings):
        folder: Path
        load_us: int = Field(default=p.LONGEST_LOAD_US, gt=0, le=10_000_000)

    settings: Settings
    _sequencer: Dlpc350Sequencer

    def __init__(self, settings: Settings, link: Link | None = None) -> None:
        super().__init__(settings)
        self._sequencer = Dlpc350Sequencer(settings.device, link, self.findings)
        self.write_flash: Callable[[range], None] = self._ask_to_write
        self._catalogue: Catalogue | None = None

    @property
    def chip(self) -> Chip:
        return p.CHIP

    def close(self) -> None:
        self._catalogue = None
        super().close()

    def emulator(self) -> Emulator:
        return Dlpc350FlashEmulator(self)

    def timing(self, depths: Sequence[int], exposure_us: float | None) -> Timing:
        timing = p.LIMITS.timing(self.settings, depths, exposure_us)
        counts = list(Counter(place.image for place in lay_out(depths)).values())
        if timing.period_us is None or len(counts) <= p.PRELOADED_IMAGES:
            return timing
        least_us = math.ceil(self.settings.load_us / min(counts[:-1]))
        if timing.period_us >= least_us:
            return timing
        least_us = max(least_us, round(timing.exposure_us) + p.LIMITS.least_dark_us)
        cause = (
            f"The patterns fill {len(counts)} images and the DLPC350 holds two. Each further one "
            f"takes {self.settings.load_us / 1000:g} ms to load from flash"
        )
        if self.settings.period_us is not None:
            raise InputError(
                f"{cause}, so at a period of {self.settings.period_us} µs they would bleed into "
                f"each other. Set period_us to at least {least_us}."
            )
        slowed = Finding(
            "slowed-by-flash",
            f"{cause}, so the period is {least_us} µs.",
            "Use fewer grey patterns, or set load_us to the time that TI's software measures.",
        )
        return replace(timing, period_us=least_us, findings=(slowed,))

    def _shots(self, planes: Planes, cameras: Sequence[Camera], timing: Timing) -> Iterator[Shot]:
        places = self._find(planes)
        if timing.trigger == "software":

            def hold(pattern: int) -> None:
                self._sequencer.load(self._table(places[pattern : pattern + 1], timing))
                self._sequencer.start()
                self._sequencer.link.sleep(self.settings.load_us / 1e6)

            yield from self._step_through(range(len(places)), hold, cameras, timing)
            return
        for batch in self._batches(places, timing.period_us or 0):
            self._sequencer.load(self._table(places[batch.start : batch.stop], timing))
            yield from self._play_once(batch, cameras, timing)

    def _find(self, planes: Planes) -> list[Place]:
        catalogue = self._catalogue = self._catalogue or Catalogue(self.settings.folder)
        if added := catalogue.add_missing(planes):
            self.write_flash(added)
        places = catalogue.places(planes)
        with suppress(Refused):  # by old firmware
            held = self._sequencer.link.read(p.Command.IMAGES_IN_FLASH)[0]
            # More images than the folder knows of are most likely still the factory's.
            if not max(place.image for place in places) < held <= catalogue.images:
                raise DeviceError(
                    f"The DLPC350's flash holds {held} images, but those in {catalogue.folder} "
                    f"end with {catalogue.images - 1}.bmp. Write them into its firmware, as its "
                    "last images, with TI's software, and name each file after its index there."
                )
        return places

    def _ask_to_write(self, added: range) -> None:
        names = " to ".join(f"{index}.bmp" for index in dict.fromkeys((added[0], added[-1])))
        raise InputError(
            f"The DLPC350's flash lacks some of these patterns. They are now in "
            f"{self.settings.folder}, as {names}. Write them into its firmware with TI's "
            "software, and scan again."
        )

    def _batches(self, places: list[Place], period_us: float) -> Iterator[range]:
        """Stop for a new table wherever it would be full, or an image would not load in time."""
        first, runs = 0, [0]  # the number of patterns from each image of the table
        for pattern, place in enumerate(places):
            swaps = pattern > first and place.image != places[pattern - 1].image
            in_time = min(runs) * period_us >= self.settings.load_us
            room = p.MAX_LISTED_IMAGES if in_time else p.PRELOADED_IMAGES
            if pattern - first == p.MAX_ENTRIES or (swaps and len(runs) >= room):
                yield range(first, pattern)
                first, runs = pattern, [0]
            elif swaps:
                runs.append(0)
            runs[-1] += 1
        yield range(first, len(places))

    def _table(self, places: list[Place], timing: Timing) -> Table:
        settings, exposure_us = self.settings, round(timing.exposure_us)
        wait, period_us = Wait.TIMER, round(timing.period_us or exposure_us)
        if settings.trigger == "external":
            rising = settings.input_polarity == "positive"
            wait = Wait.RISING_EDGE if rising else Wait.FALLING_EDGE
            period_us += p.LIMITS.least_dark_us
        repeats = settings.trigger == "command"
        entries = (
            Entry(
                wait,
                place.plane // place.depth,
                place.depth,
                LED_BITS[settings.led],
                clears=period_us > exposure_us or (row == len(places) - 1 and not repeats),
                swaps=row == 0 or place.image != places[row - 1].image,
            )
            for row, place in enumerate(places)
        )
        images = tuple(image for image, _ in groupby(place.image for place in places))
        return Table(tuple(entries), exposure_us, period_us, repeats, images)
