"""Subcommands for the device's versions, flash memory, firmware, address and registers."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from structlight.cli import terminal
from structlight.cli.lightcrafter.common import (
    Yes,
    adjust,
    argument,
    confirm,
    connect,
    number,
    option,
    print_values,
    read_bytes,
)
from structlight.cli.terminal import Json
from structlight.errors import InputError

if TYPE_CHECKING:
    from structlight.devices.lightcrafter.package import Package

Name = Annotated[str, argument("1 to 31 ASCII characters.")]
PackagePath = Annotated[Path, argument("An IPKG package.")]

solution = typer.Typer(no_args_is_help=True, help="Keep settings and patterns in the flash.")
package = typer.Typer(no_args_is_help=True, help="Build, check and install firmware packages.")


def status(context: typer.Context, as_json: Json = False) -> None:
    """Print the versions and the main settings."""
    from structlight.devices.lightcrafter.packets import Refused

    device = connect(context)
    values: dict[str, Any] = {"versions": device.versions()._asdict()}
    for name, read in {
        "mode": device.display_mode,
        "running": device.running,
        "led_current": lambda: device.led_current()._asdict(),
        "orientation": lambda: device.orientation()._asdict(),
        "sequence": lambda: device.sequence_setting()._asdict(),
        "trigger_output": lambda: device.trigger_output()._asdict(),
    }.items():
        values[name] = None
        with suppress(Refused):  # one that was never set, or that this mode lacks
            values[name] = read()
    print_values(values, as_json)


def versions(context: typer.Context, as_json: Json = False) -> None:
    """Print the versions of the DM365, the FPGA and the MSP430."""
    print_values(connect(context).versions()._asdict(), as_json)


def address(
    context: typer.Context,
    address: Annotated[str, argument("The new IPv4 address.")],
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Change the device's IP address. It asks first."""
    from structlight.devices.lightcrafter.limits import check_address

    check_address(address)
    confirm(f"Move the LightCrafter at {context.obj} to {address}", yes)
    connect(context).set_address(address)
    terminal.finish(
        {"address": address},
        [f"The address is now {address}. Note it: the device cannot be asked for it."],
        as_json=as_json,
        next_step=context.obj._replace(host=address).command("status"),
    )


def custom_sequence(
    context: typer.Context,
    file: Annotated[Path | None, argument("A compiled DLPC300 sequence to load.")] = None,
    start: Annotated[int | None, option("The first vector to run.")] = None,
    vectors: Annotated[int | None, option("How many. With both 0, it is off.")] = None,
    as_json: Json = False,
) -> None:
    """Load or enable a custom DLPC300 sequence."""
    device = connect(context)
    if file is not None:
        device.load_custom_sequence(read_bytes(file))
        if start is None and vectors is None:
            print_values({"loaded": file}, as_json)
            return
    adjust(
        device.custom_sequence, device.set_custom_sequence, as_json, start=start, vectors=vectors
    )


def register(
    context: typer.Context,
    address: Annotated[str, argument("Such as 0x50.")],
    value: Annotated[str | None, argument("What to write. Nothing checks it.")] = None,
    as_json: Json = False,
) -> None:
    """Read or write a DLPC300 register."""
    device, place = connect(context), number(address)
    if value is None:
        content = device.register(place)
    else:
        device.set_register(place, content := number(value))
    line = f"0x{place:02X}: 0x{content:08X} ({content})"
    terminal.finish({"address": place, "value": content}, [line], as_json=as_json)


COMMANDS = (status, versions, address, custom_sequence, register)


@solution.command("list")
def list_solutions(context: typer.Context, as_json: Json = False) -> None:
    """List the solutions, and the one that is loaded at power-on."""
    print_values(connect(context).solutions()._asdict(), as_json)


@solution.command()
def save(context: typer.Context, name: Name, yes: Yes = False, as_json: Json = False) -> None:
    """Save the present mode, settings and patterns. It asks before it replaces a solution."""
    device = connect(context)
    if not yes and name in device.solutions().names:
        confirm(f"Replace the solution '{name}' on {context.obj}", yes)
    device.save_solution(name)
    print_values({"saved": name}, as_json)


@solution.command()
def load(context: typer.Context, name: Name, as_json: Json = False) -> None:
    """Restore a solution."""
    connect(context).load_solution(name)
    print_values({"loaded": name}, as_json)


@solution.command()
def default(context: typer.Context, name: Name, as_json: Json = False) -> None:
    """Choose the solution that is loaded at power-on."""
    connect(context).set_default_solution(name)
    print_values({"default": name}, as_json)


@solution.command()
def delete(context: typer.Context, name: Name, yes: Yes = False, as_json: Json = False) -> None:
    """Delete a solution. It asks first."""
    confirm(f"Delete the solution '{name}' from {context.obj}", yes)
    connect(context).delete_solution(name)
    print_values({"deleted": name}, as_json)


@package.command()
def build(
    output: Annotated[Path, terminal.output("The package.")],
    version: Annotated[str, typer.Option(help="Recorded for the package and for each file.")],
    msp430: Annotated[Path | None, option("MSP430 firmware, in tagged hex.")] = None,
    fpga: Annotated[Path | None, option("The FPGA's configuration, an .rbf file.")] = None,
    dlpc300: Annotated[Path | None, option("DLPC300 firmware, binary.")] = None,
    edid: Annotated[Path | None, option("The HDMI input's EDID, binary.")] = None,
    as_json: Json = False,
) -> None:
    """Put firmware files into an IPKG package. It needs no device."""
    from structlight._runtime.kinds import Kind, check_output
    from structlight._runtime.storage import write_bytes
    from structlight.devices.lightcrafter.package import Package, PackageFile, Target

    paths: dict[Target, Path | None] = {"MSPS": msp430, "FPGA": fpga, "DLPC": dlpc300, "EDID": edid}
    check_output(output, Kind.PACKAGE, paths.values())
    files = [PackageFile(key, version, read_bytes(path)) for key, path in paths.items() if path]
    built = Package(version, tuple(files))
    write_bytes(output, built.to_bytes())
    print_values({"output": output, **_contents(built)}, as_json)


@package.command()
def check(file: PackagePath, as_json: Json = False) -> None:
    """Verify a package and list its files. It needs no device."""
    print_values(_contents(_verified(file)[1]), as_json)


@package.command()
def install(
    context: typer.Context, file: PackagePath, yes: Yes = False, as_json: Json = False
) -> None:
    """Verify a package, ask, and install it. Keep the power on until it is done."""
    data, verified = _verified(file)
    parts = ", ".join(f"{part.target} {part.version}" for part in verified.files)
    confirm(f"Install {parts} on {context.obj}, which must keep its power meanwhile", yes)
    with terminal.progress() as report:
        report("Installing", 0, 1)
        connect(context).install(data)
    lines = [f"Installed {parts}."]
    terminal.finish(_contents(verified), lines, as_json=as_json, next_step="restart the device")


def _verified(file: Path) -> tuple[bytes, "Package"]:
    from structlight.devices.lightcrafter.package import Package

    data = read_bytes(file)
    try:
        return data, Package.from_bytes(data)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _contents(built: "Package") -> dict[str, Any]:
    files = {str(f.target): {"version": f.version, "bytes": len(f.data)} for f in built.files}
    return {"version": built.version, **files}
