"""The stages from a sequence to a projector's memory."""

import itertools
from dataclasses import replace

import cv2
import numpy as np

from structlight.devices.bitplanes.order import BITS_PER_FRAME, slots
from structlight.devices.bitplanes.packing import pack_video, unpack_slot
from structlight.devices.lightcrafter import commands, limits, packets
from structlight.devices.lightcrafter.bmp import bmp_size, planes_to_bmp
from structlight.devices.lightcrafter.projector import LightCrafterEmulator, LightCrafterProjector
from structlight.patterns import Phase, Planes, Sequence, chip_of, depths_of, planes_of
from structlight.tools.bench.clock import Clock

VIDEO = "Pack video frames"

_FRINGE_STEPS = 24


def time_patterns(clock: Clock, sequence: Sequence) -> None:
    """The images are checked by the planes, which must hold the same, and later by their cloud."""
    chip = chip_of(sequence)
    size = len(sequence) * chip.height * chip.width
    images = clock.time("Generate images", depths_of(sequence), sequence.render, size)
    _time_packing(clock, "Pack bit planes", sequence)
    planes = planes_of(sequence)
    for name, shape in (("Pack 8-bit fringes", "sine"), ("Pack dithered fringes", "dither")):
        block = Phase.parse(
            {"axis": "x", "period": 37, "steps": _FRINGE_STEPS, "shape": shape}, name
        )
        _time_packing(clock, name, Sequence(sequence.projector, [block]))
    _time_video(clock, planes, images)
    _time_packets(clock, planes.depths, _time_bmp(clock, planes, images))


def time_emulated_upload(clock: Clock) -> None:
    planes = planes_of(Sequence.from_codec(limits.CHIP.name, axes="xy"))
    emulator = LightCrafterEmulator()
    with emulator as projector, projector:
        assert isinstance(projector, LightCrafterProjector)
        held = time_upload(clock, "Upload to an emulated LightCrafter", projector, planes)
        shown = [emulator.showing().levels for _ in projector.photograph(held, [], None)]
    clock.verify(np.array_equal(shown, [held.image(n) for n in range(len(held))]))


def time_upload(
    clock: Clock, name: str, projector: LightCrafterProjector, planes: Planes
) -> Planes:
    """Returns the planes that the device is left with."""
    # A driver does not send again what its device holds, so every other upload is inverted.
    turns = itertools.cycle([planes, replace(planes, bits=~planes.bits)])

    def upload() -> Planes:
        projector.upload(sent := next(turns))
        return sent

    return clock.time(name, planes.depths, upload, None)


def _time_packing(clock: Clock, name: str, sequence: Sequence) -> None:
    depths, images = depths_of(sequence), sequence.render()
    expected = np.array(
        [
            np.packbits(image & 1 << bit, axis=1)
            for image, depth in zip(images, depths, strict=True)
            for bit in range(depth)
        ]
    )
    clock.verify(np.array_equal(clock.time(name, depths, sequence.pack, expected.nbytes), expected))


def _time_video(clock: Clock, planes: Planes, images: np.ndarray) -> None:
    places = slots(range(BITS_PER_FRAME), max(planes.depths))
    size = -(-len(planes) // len(places)) * images[0].size * 3
    frames = clock.time(VIDEO, planes.depths, lambda: pack_video(planes), size)
    shown = [unpack_slot(frame, place) for frame in frames for place in places]
    clock.verify(np.array_equal(shown[: len(images)], images))


def _time_bmp(clock: Clock, planes: Planes, images: np.ndarray) -> list[bytes]:
    depth, patterns = max(planes.depths), [planes.of_pattern(n) for n in range(len(planes))]
    files = clock.time(
        "Pack BMP files",
        planes.depths,
        lambda: [planes_to_bmp(pattern, planes.width, depth) for pattern in patterns],
        len(planes) * bmp_size(planes.width, planes.height, depth),
    )
    read = [cv2.imdecode(np.frombuffer(file, np.uint8), cv2.IMREAD_GRAYSCALE) for file in files]
    clock.verify(np.array_equal(read, images))
    return files


def _time_packets(clock: Clock, depths: tuple[int, ...], files: list[bytes]) -> None:
    def packetise() -> list[bytes]:
        code = commands.PATTERN.code
        return [packet for f in files for packet in packets.packetise(packets.WRITE, code, f)]

    parser, received = packets.PacketParser(), []
    for wire in clock.time("Packetise", depths, packetise, sum(map(len, files))):
        parser.feed(wire)
        if (packet := parser.next()) and packet.intact:
            received.append(packet.payload)
    clock.verify(b"".join(received) == b"".join(files))
