"""`structlight lightcrafter` against the emulator, and `structlight emulate` as a process."""

import io
import json
import re
import signal
import subprocess
import sys
from contextlib import closing
from typing import get_args

import cv2
import numpy as np
import pytest

from structlight.devices.lightcrafter import values
from structlight.devices.lightcrafter.projector import LightCrafterEmulator
from structlight.patterns import Sequence
from tests.devices.lightcrafter import raw

GREY = np.random.default_rng(0).integers(0, 256, (684, 608), np.uint8)


@pytest.fixture
def emulator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("grey.png", GREY)
    emulator = LightCrafterEmulator()
    emulator.camera_port = lambda light, exposure_us: light.levels
    with emulator:
        yield emulator


@pytest.fixture
def run(cli, emulator):
    host, port = emulator.address
    return lambda line: cli("lightcrafter", "--host", host, "--port", port, *line.split())


@pytest.fixture
def ask(run):
    def result(line):
        status, out, err = run(f"{line} --json")
        assert status == 0, err
        return {key: value for key, value in json.loads(out).items() if key != "warnings"}

    return result


@pytest.mark.parametrize("codec", ["binary", "gray-phase"])
def test_an_uploaded_sequence_plays(run, ask, emulator, codec):
    sequence = Sequence.from_codec("lightcrafter", codec)
    sequence.save("s.toml")
    assert f"Uploaded {len(sequence)} " in run("upload --sequence s.toml").out
    images = sequence.render()
    for line, index in [("start", 0), ("advance", 1), (f"show {len(images) - 1}", -1)]:
        ask(line)
        assert np.array_equal(emulator.showing().levels, images[index])
    assert ask("status")["running"]
    ask("stop")
    assert "running: false" in run("status").out


@pytest.mark.parametrize(
    ("command", "change", "expected"),
    [
        ("mode", "VIDEO", {"mode": "video"}),
        ("test-pattern", "white", {"pattern": "white"}),
        ("led-current", "--red 0", {"red": 0, "green": 274}),
        ("led-current", "--blue 600 --cooled", {"blue": 600}),
        ("orientation", "--flip-long --no-flip-short", {"flip_long": True, "flip_short": False}),
        ("video-input", "--width 640 --height 480", {"active_width": 640, "active_height": 480}),
        ("video-mode", "--depth 1 --color green", {"rate_hz": 60, "depth": 1, "color": "green"}),
        ("sequence", "--patterns 8 --kind inverted --repeat", {"patterns": 8, "repeat": True}),
        ("sequence --classic", "--trigger camera", {"trigger": "camera"}),
        ("trigger-output", "--on --width-us 200", {"enabled": True, "width_us": 200}),
        ("custom-sequence", "grey.png --vectors 3", {"start": 0, "vectors": 3}),
        ("register 0x50", "6", {"address": 80, "value": 6}),
    ],
)
def test_a_setting_is_changed_and_read(ask, command, change, expected):
    changed = ask(f"{command} {change}")
    assert changed == ask(command)
    assert expected.items() <= changed.items()


def test_images_go_in_and_come_out(ask, emulator):
    ask("image grey.png")
    ask("capture -o seen.png")
    assert np.array_equal(cv2.imread("seen.png", 0), GREY)
    ask("color #303030")
    assert (emulator.showing().levels == 0x30).all()
    ask("sequence --depth 4")
    ask("pattern 0 grey.png")
    ask("pattern 0 -o back.png")
    assert np.array_equal(cv2.imread("back.png", 0), (GREY >> 4) * 17)


def test_an_internal_pattern_and_its_inverse(ask, emulator):
    for line in (
        "mode sequence",
        "sequence --kind internal --patterns 2",
        "internal 3 3i",
        "start",
    ):
        ask(line)
    plain = emulator.showing().levels
    ask("advance")
    assert np.array_equal(emulator.showing().levels, 255 - plain)


def test_a_package_is_built_checked_and_installed(ask):
    ask("package build -o new.ipkg --version 7.1 --fpga grey.png")
    assert ask("package check new.ipkg")["FPGA"]["version"] == "7.1"
    ask("package install new.ipkg --yes")
    assert ask("versions")["fpga"] == "7.1"


def test_solutions(ask):
    for line in ("save a", "save b", "default b", "load a", "delete a --yes"):
        ask(f"solution {line}")
    assert ask("solution list") == {"names": ["b"], "default": "b"}


@pytest.mark.parametrize(
    "line", ["solution delete a", "solution save a", "address 10.1.2.3", "package install p.ipkg"]
)
@pytest.mark.parametrize(
    ("typed", "flag", "writes"), [("", "", 0), ("n\n", "", 0), ("Y\n", "", 1), ("", "--yes", 1)]
)
@pytest.mark.usefixtures("emulator")
def test_what_cannot_be_undone_asks_first(cli, monkeypatch, line, typed, flag, writes):
    device = raw.Device({0x0600: b"\1\xff" + b"a".ljust(32, b"\0")})
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    with raw.listening(device) as port:
        start = f"lightcrafter --host 127.0.0.1 --port {port}"
        cli(*f"{start} package build -o p.ipkg --version 1 --edid grey.png".split())
        status = cli(*f"{start} {line} {flag}".split()).status
    assert (len(device.writes), status) == (writes, 1 - writes)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("upload --sequence none.toml", "Cannot read"),
        ("upload --sequence xga.toml", "608x684"),
        ("upload --sequence s.toml --exposure-us 1000", "8333"),
        ("upload --sequence s.toml --trigger atuo", "auto"),
        ("upload --sequence s.toml --commands classic", "holds 12"),
        ("led-current --green 275", "--cooled"),
        ("mode hdmi", "video"),
        ("color red", "six hexadecimal"),
        ("image s.toml", "not a readable image"),
        ("pattern 0", "either"),
        ("pattern 0 -o a.jpg", ".png"),
        ("internal 16", "0 to 15"),
        ("register fifty", "not a number"),
        ("start", "not initialized"),
        ("address 300.1.1.1 --yes", "no address"),
        ("package install grey.png --yes", "not an IPKG"),
        ("package build -o p --version 1", "no files"),
        ("--timeout-s 0 status", "time-out"),
    ],
)
def test_bad_input_gets_one_line(run, line, message):
    Sequence.from_codec("1024x768").save("xga.toml")
    Sequence("lightcrafter", [{"kind": "phase", "axis": "x", "period": 9, "steps": 13}]).save(
        "s.toml"
    )
    status, _, err = run(line)
    assert (status, err.count("\n")) == (1, 1)
    assert message in err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("mode", values.DisplayMode),
        ("test-pattern", values.TestPattern),
        ("sequence", values.InputTrigger),
    ],
)
def test_the_help_lists_every_word(run, command, words):
    assert set(get_args(words)) <= set(re.findall(r"[\w-]+", run(f"{command} --help").out))


@pytest.mark.parametrize("option", ["--firmware 1", "--fault bussy", "--pixel-format raw"])
def test_emulate_refuses_bad_options(cli, option):
    status, _, err = cli("emulate", "--port", 0, *option.split())
    assert (status, err.count("\n")) == (1, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_emulate_serves_until_interrupted():
    words = [sys.executable, "-m", "structlight", "emulate", "--port", "0", "--firmware", "3"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = "127.0.0.1", int(re.search(r"0\.1:(\d+)", process.stdout.readline())[1])
            with closing(raw.Client(address)) as first, closing(raw.Client(address)) as second:
                assert second.read(0x0100, b"\0").startswith(b"3.0\0")
                assert len(first.read(0x0500, b"\1")) == 5 + 608 * 684
                process.send_signal(signal.SIGTERM)
                assert process.wait(30) == 0
        finally:
            process.kill()
