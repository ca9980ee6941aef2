"""`structlight emulate`."""

import sys
from typing import Annotated

import typer

from structlight.cli import terminal
from structlight.errors import Finding

_FAULTS = (
    "busy, bad-request, bad-reply, split, stall, drop, reboot or no-0481. busy strikes always, "
    "busy:0.1 one packet in ten, busy@7 packet 7. Repeat for several."
)


def command(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 0x5555,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    firmware: Annotated[float, typer.Option(help="The version to act as, 2.5 to 5.")] = 5.0,
    fault: Annotated[list[str] | None, typer.Option(metavar="RULE", help=_FAULTS)] = None,
    seed: Annotated[int, typer.Option(help="Fixes when the faults strike.")] = 0,
    clients: Annotated[
        int, typer.Option(min=1, max=64, help="Connections served at once. A device serves 1.")
    ] = 8,
    pixel_format: Annotated[
        str, typer.Option(help="The camera port's: rgb888, gray8, gray10, uyvy, rgb565 or bayer.")
    ] = "gray8",
    pulse_period_us: Annotated[
        int | None, typer.Option(min=250, max=10**9, help="Pulse the trigger input this often.")
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log every packet.")] = False,
    as_json: terminal.Json = False,
) -> None:
    """Run a LightCrafter made of software on a TCP port, until Ctrl-C."""
    from structlight.devices.lightcrafter.faults import Faults
    from structlight.devices.lightcrafter.projector import LightCrafterEmulator

    emulator = LightCrafterEmulator(
        host=host,
        port=port,
        firmware=firmware,
        faults=Faults(*fault or (), seed=seed),
        clients=clients,
        external_period_us=pulse_period_us,
        pixel_format=pixel_format,  # type: ignore[arg-type]
    )
    emulator.camera_port = lambda light, exposure_us: light.levels
    with emulator:
        host, port = emulator.address
        terminal.finish(
            {"host": host, "port": port, "firmware": firmware},
            [f"A LightCrafter with firmware {firmware:.1f} listens on {host}:{port}."],
            as_json=as_json,
            warnings=[] if host.startswith("127.") else [_open_to_all(host)],
            next_step=f"structlight lightcrafter --host {host} --port {port} status",
        )
        sys.stdout.flush()
        _log_until_interrupted(verbose)


def _open_to_all(host: str) -> Finding:
    return Finding(
        "open-port",
        f"The protocol has no password, so anyone who can reach {host} can use the emulator.",
        "Leave out --host to keep it to this machine.",
    )


def _log_until_interrupted(verbose: bool) -> None:
    import logging
    import time
    from contextlib import suppress

    from structlight.devices.lightcrafter.session import log

    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
    with suppress(KeyboardInterrupt), terminal.stopping_like_ctrl_c():
        while True:
            time.sleep(1)
