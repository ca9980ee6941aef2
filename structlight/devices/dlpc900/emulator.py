"""A DLPC900 in on-the-fly mode, made of software."""

import struct
from collections.abc import Callable

import numpy as np

from structlight.devices.base import Light, Projector
from structlight.devices.bitplanes.packing import unpack_slot
from structlight.devices.dlpc900 import protocol
from structlight.devices.dlpc900.images import decode_image
from structlight.devices.dlpc900.protocol import LIMITS, Command, Entry
from structlight.devices.usb import protocol as usb
from structlight.devices.usb.emulator import Refusal, UsbEmulator, demand
from structlight.devices.usb.places import Place
from structlight.devices.usb.protocol import Fault
from structlight.dmd import profile


class _Controller:
    """The images of one controller, which drives all the mirrors or half of them."""

    def __init__(self, width: int, height: int) -> None:
        self.images: dict[int, np.ndarray] = {}
        self._size = width, height
        self._index, self._due, self._arrived = 0, 0, bytearray()

    def begin(self, data: bytes) -> None:
        index, due = protocol.IMAGE_START.unpack(data)
        demand(index < protocol.MAX_IMAGES)
        # The guide demands reverse order. Here an image overwrites those below it.
        self.images = {other: pixels for other, pixels in self.images.items() if other > index}
        self._index, self._due, self._arrived = index, due, bytearray()

    def take(self, data: bytes) -> None:
        (count,), block = struct.unpack_from("<H", data), data[2:]
        demand(count == len(block) <= self._due - len(self._arrived))
        self._arrived += block
        if block and len(self._arrived) == self._due:
            pixels = decode_image(bytes(self._arrived), *self._size)
            if pixels is None:
                raise Refusal(Fault.BAD_COMPRESSION)
            self.images[self._index] = pixels

    def levels(self, place: Place) -> np.ndarray:
        return unpack_slot(self.images[place.image], protocol.PLANE_ORDER[place.planes])


class Dlpc900Emulator(UsbEmulator):
    """Stands in for `projector`'s hardware.

    A pulse generator is wired to its trigger input.
    """

    def __init__(self, projector: Projector) -> None:
        self._settings = projector.settings
        self._driver: Callable[..., Projector] = type(projector)
        chip, commands = profile(self._settings.chip), protocol.controllers(self._settings.chip)
        super().__init__(LIMITS.name, chip)
        self.hardware_code = protocol.HARDWARE_CODES[chip.name]
        self.table: list[Entry] = []
        self.registers[Command.TRIGGER_INPUT] = bytes(protocol.TRIGGER_INPUT.size)
        self._controllers = [
            _Controller(chip.width // len(commands), chip.height) for _ in commands
        ]
        self._handlers = {
            Command.TABLE_ENTRY: self._define,
            Command.TABLE_SETUP: self._set_up,
            Command.REORDER: self._reorder,
        }
        for (begin, carry), controller in zip(commands, self._controllers, strict=True):
            self._handlers |= {begin: controller.begin, carry: controller.take}
        self._defined: dict[int, Entry] = {}
        self._order: list[Entry] = []
        self._to_show = protocol.ENDLESS

    def open(self) -> Projector:
        return self._driver(self._settings, self.link)

    def showing(self) -> Light:
        return self._light(self._order[0]) if self.running else self._dark

    def _read(self, command: int) -> bytes | None:
        answers: dict[int, bytes] = {
            Command.ERROR_CODE: bytes([self.fault]),
            Command.HARDWARE: bytes([self.hardware_code]) + b"emulator".ljust(31, b"\0"),
        }
        return answers.get(command)

    def _write(self, command: int, data: bytes) -> None:
        if command in self._handlers:
            on_the_fly = self._value(usb.Command.DISPLAY_MODE) == protocol.ON_THE_FLY
            demand(on_the_fly and not self.running, Fault.WRONG_MODE)
            return self._handlers[Command(command)](data)
        if command == usb.Command.DISPLAY_MODE:
            demand(not self.running, Fault.WRONG_MODE)
            self.table, self._order, self._defined = [], [], {}
            self._lose_images()
        self._store(command, data)

    def _define(self, data: bytes) -> None:
        entry = Entry.unpack(data)
        _, plane, depth = entry.place
        demand(entry.position < protocol.MAX_ENTRIES, Fault.BAD_PATTERN_NUMBER)
        demand(plane + depth <= 24, Fault.BAD_BIT_NUMBER)
        demand(entry.exposure_us >= LIMITS.least_exposure_us[depth - 1], Fault.BAD_EXPOSURE)
        demand(not 0 < entry.dark_us < LIMITS.least_dark_us, Fault.BAD_DARK_TIME)
        self._defined[entry.position] = entry

    def _set_up(self, data: bytes) -> None:
        count, to_show = protocol.TABLE_SETUP.unpack(data)
        demand(count and self._defined.keys() >= set(range(count)), Fault.BAD_ENTRY)
        table = [self._defined[position] for position in range(count)]
        if [entry.place for entry in table] != [entry.place for entry in self.table]:
            self._lose_images()
        self.table, self._order, self._to_show = table, table, to_show

    def _reorder(self, data: bytes) -> None:
        count, to_show = protocol.TABLE_SETUP.unpack_from(data)
        positions = struct.unpack(f"<{count}H", data[protocol.TABLE_SETUP.size :])
        demand(count and max(positions) < len(self.table), Fault.BAD_PATTERN_NUMBER)
        self._order, self._to_show = [self.table[position] for position in positions], to_show

    def _lose_images(self) -> None:
        for controller in self._controllers:
            controller.images.clear()

    def _start(self) -> None:
        demand(self._order, Fault.BAD_ENTRY)
        needed = {entry.place.image for entry in self._order}
        demand(all(c.images.keys() >= needed for c in self._controllers), Fault.MISSING_IMAGE)
        self.running = self._to_show == protocol.ENDLESS
        # An endless run pulses for its first pass only.
        for shown in range(self._to_show or len(self._order)):
            self._pulse(self._light(self._order[shown % len(self._order)]))

    def _light(self, entry: Entry) -> Light:
        if not self._lit_leds(entry.leds):
            return self._dark
        return Light(np.hstack([half.levels(entry.place) for half in self._controllers]))
