"""Upload 1,000 planes to the LightCrafter emulator, against the same bytes on a bare socket.

Both servers run in processes of their own and answer each packet. Run: python benchmarks/upload.py
"""

import multiprocessing
import socket
import statistics
import time

import numpy as np

from structlight.devices.lightcrafter import commands, packets
from structlight.devices.lightcrafter.bmp import planes_to_bmp
from structlight.devices.lightcrafter.projector import LightCrafterEmulator, LightCrafterProjector
from structlight.devices.lightcrafter.settings import Settings
from structlight.patterns import Planes

PLANES, ROUNDS, TARGET = 1000, 15, 3


def emulate(pipe):
    emulator = LightCrafterEmulator()
    with emulator:
        pipe.send(emulator.address[1])
        pipe.recv()


def answer_bare(pipe, size):
    """Receive each packet into one buffer and acknowledge it, unread."""
    buffer = bytearray(size)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        pipe.send(listener.getsockname()[1])
        while True:
            with listener.accept()[0] as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while connection.recv_into(buffer, size, socket.MSG_WAITALL):
                    connection.sendall(bytes(packets.OVERHEAD))


def start(server, *arguments):
    """Run a server until we exit; return its port and the pipe that keeps it alive."""
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=server, args=(theirs, *arguments), daemon=True).start()
    return ours.recv(), ours


def send_bare(port, wire):
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for packet in wire:
            connection.sendall(packet)
            connection.recv(packets.OVERHEAD, socket.MSG_WAITALL)


def upload(port, planes):
    with LightCrafterProjector(Settings(host="127.0.0.1", port=port)) as projector:
        projector.upload(planes)


def seconds(action, *arguments):
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def packet_of(index, plane):
    bmp = planes_to_bmp(plane[None], 608, 1)
    payload = commands.PATTERN.write.pack(index=index, column=0, row=0, data=bmp)
    return packets.encode_packet(packets.WRITE, commands.PATTERN.code, payload=payload)


def main():
    bits = np.random.default_rng(0).integers(0, 256, (PLANES, 684, 76), np.uint8)
    planes = Planes(bits, (1,) * PLANES, 608)
    wire = [packet_of(index, plane) for index, plane in enumerate(bits)]
    (bare_port, _), (port, _alive) = start(answer_bare, len(wire[0])), start(emulate)
    runs = (send_bare, bare_port, wire), (upload, port, planes), (send_bare, port, wire)
    rounds = [[seconds(*run) for run in runs] for _ in range(ROUNDS)]
    bare, ours, emulator = map(statistics.median, zip(*rounds, strict=True))
    print(f"{PLANES} planes, {sum(map(len, wire)) / 1e6:.1f} MB, median of {ROUNDS} rounds")
    print(f"bare socket          {bare * 1e3:7.1f} ms")
    print(f"emulator alone       {emulator * 1e3:7.1f} ms  (sent ready-made packets)")
    print(f"driver and emulator  {ours * 1e3:7.1f} ms  (first round {rounds[0][1] * 1e3:.1f} ms)")
    print(f"ratio                {ours / bare:7.2f}     (target: under {TARGET})")


if __name__ == "__main__":
    main()
