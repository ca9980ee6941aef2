"""A turntable that a program of the user's turns."""

import shutil
import time
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from structlight._runtime.files import Table
from structlight._runtime.text import as_path
from structlight.devices.programs import run_program
from structlight.errors import DeviceError


class TurntableSettings(Table):
    command: tuple[str, ...] = ()
    views: int = Field(default=8, ge=1, le=3600)
    step_deg: float | None = Field(default=None, ge=-360, le=360)
    settle_s: float = Field(default=0.5, ge=0, le=3600)
    timeout_s: float = Field(default=60, gt=0, le=86_400)

    @field_validator("command", mode="before")
    @classmethod
    def _check_words(cls, words: Any) -> Any:
        if not isinstance(words, list | tuple):
            raise ValueError('no shell runs it, so give a list of words: ["program", "{angle}"].')
        return [str(word) for word in words]

    @property
    def step(self) -> float:
        """The degrees between views."""
        return 360 / self.views if self.step_deg is None else self.step_deg


class CommandTurntable:
    """Runs the command in `folder`. The first step counts from 0°."""

    def __init__(self, settings: TurntableSettings, folder: Path) -> None:
        if not settings.command:
            raise DeviceError('[turntable] has no command. Add one: ["program", "{angle}"].')
        name = settings.command[0]
        program = shutil.which(str(folder.absolute() / as_path(name))) or shutil.which(name)
        if program is None:
            raise DeviceError(
                f"There is no program '{name}' to turn the table. Install it, or give its path."
            )
        self._settings, self._folder, self._program = settings, folder, Path(program).absolute()
        self._angle_deg = 0.0

    def turn_to(self, angle_deg: float) -> None:
        angle, step = f"{angle_deg:.10g}", f"{angle_deg - self._angle_deg:.10g}"
        words = [
            word.replace("{angle}", angle).replace("{step}", step)
            for word in self._settings.command[1:]
        ]
        run_program(
            [str(self._program), *words],
            f"The turntable's command, on the way to {angle}°,",
            self._settings.timeout_s,
            "Check the table",
            self._folder,
        )
        self._angle_deg = angle_deg
        time.sleep(self._settings.settle_s)
