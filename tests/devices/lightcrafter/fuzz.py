"""What must hold for any bytes. Hypothesis runs these in CI, and atheris on request:

pip install atheris && python -m tests.devices.lightcrafter.fuzz packets -max_total_time=60
"""

import sys
from contextlib import nullcontext, suppress
from itertools import zip_longest

if __name__ == "__main__":
    import atheris

with atheris.instrument_imports(["structlight"]) if __name__ == "__main__" else nullcontext():
    import numpy as np

    from structlight.devices.lightcrafter import commands, packets
    from structlight.devices.lightcrafter.bmp import encode_bmp, parse_bmp
    from structlight.devices.lightcrafter.package import Package, PackageFile
    from structlight.devices.lightcrafter.projector import LightCrafterEmulator
    from structlight.devices.lightcrafter.session import Session
    from structlight.errors import InputError

SMALL_BMP = encode_bmp(np.eye(3, dtype=np.uint8), 1)
SMALL_PACKAGE = Package("1", (PackageFile("EDID", "2", b"abc"),)).to_bytes()
CODES = sorted(commands.BY_CODE)


def parse_all(data, from_device=False):
    parser = packets.PacketParser(from_device)
    parser.feed(data)
    return list(iter(parser.next, None))


def check_packets(data):
    """As a stream, and as well-framed commands that get past the checksum."""
    parse_all(data, from_device=True)
    sent = parse_all(data)
    while len(data) >= 3:
        mode, code, end = data[0], CODES[data[1] % len(CODES)], 3 + data[2]
        sent.append(packets.Packet(2 + 2 * (mode & 1), code, mode >> 6, data[3:end], True))
        data = data[end:]
    emulator = LightCrafterEmulator()
    session = Session(emulator._firmware, emulator.faults)
    for packet in sent:
        replies = parse_all(b"".join(session.answer(packet)))
        assert replies
        assert all(reply.intact and reply.kind in (1, packet.kind + 1) for reply in replies)
    assert emulator.showing().levels.shape == (684, 608)
    emulator.close()


def check_bmp(data):
    with suppress(InputError):
        bitmap = parse_bmp(data)
        assert bitmap.pixels().shape[:2] == (bitmap.height, bitmap.width)


def check_package(data):
    with suppress(InputError):
        package = Package.from_bytes(data)
        assert len(data) == 40 + sum(44 + len(file.data) for file in package.files)


def _near(valid, check):
    """Also try `data` as changes to a valid file, which gets past its first checks."""

    def check_both(data):
        check(data)
        check(bytes(a ^ b for a, b in zip_longest(valid, data, fillvalue=0)))

    return check_both


CHECKS = {
    "packets": check_packets,
    "bmp": _near(SMALL_BMP, check_bmp),
    "package": _near(SMALL_PACKAGE, check_package),
}

if __name__ == "__main__":
    check = CHECKS[sys.argv.pop(1)]
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
