"""A real display, driven full screen through pygame."""

import os
import statistics
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from structlight._runtime.optional import require
from structlight.devices.display.screen import Screen
from structlight.errors import DeviceError

_ENVIRONMENT = {
    "PYGAME_HIDE_SUPPORT_PROMPT": "1",
    "SDL_NO_SIGNAL_HANDLERS": "1",
    "SDL_VIDEO_MINIMIZE_ON_FOCUS_LOSS": "0",
    "SDL_WINDOWS_DPI_AWARENESS": "permonitorv2",  # else Windows stretches the picture
}
_TIMED_REFRESHES = 12
# SDL reports whole hertz, and these stand for television's 1000/1001 rates.
_ROUNDED_DOWN_HZ = (23, 29, 59, 119)


class Display(NamedTuple):
    number: int
    width: int
    height: int

    def __str__(self) -> str:
        return f"display {self.number} ({self.width}x{self.height})"


def list_displays() -> list[Display]:
    """The displays that are attached; none on a machine without a desktop."""
    pygame = _pygame()
    in_use = pygame.display.get_init()
    try:
        return _start(pygame)
    finally:
        if not in_use:
            pygame.display.quit()


class WindowScreen(Screen):
    """Fills display number `display`; None takes the last one that has this size."""

    def __init__(self, width: int, height: int, refresh_hz: float, display: int | None) -> None:
        super().__init__(width, height, refresh_hz)
        self._display = display
        self._pygame: Any = None
        self._surface: Any = None
        self._refreshed_s = 0.0

    def open(self) -> None:
        self._pygame = pygame = _pygame()
        chosen = choose_display(_start(pygame), self.width, self.height, self._display)
        self._surface = self._fill(chosen)
        pygame.mouse.set_visible(False)
        reported = pygame.display.get_current_refresh_rate()
        if reported and reported not in (int(self.refresh_hz), round(self.refresh_hz)):
            self.refresh_hz = (reported + 1) / 1.001 if reported in _ROUNDED_DOWN_HZ else reported
        self.vsync = self._flips_follow_refresh()

    def close(self) -> None:
        if self._pygame is not None:
            self._pygame.display.quit()
        self._pygame = self._surface = None

    def show(self, frame: np.ndarray) -> None:
        pixels = np.ascontiguousarray(frame).data
        image = self._pygame.image.frombuffer(pixels, (self.width, self.height), "RGB")
        self._surface.blit(image, (0, 0))
        self._refresh()

    def hold(self, frames: int) -> None:
        for _ in range(frames):
            self._refresh()

    def _fill(self, display: Display) -> Any:
        pygame, size = self._pygame, (self.width, self.height)
        # SCALED brings the renderer that vsync needs. At the desktop's own size it scales nothing.
        flags = pygame.FULLSCREEN | pygame.SCALED
        with warnings.catch_warnings(action="ignore"):  # of a slow renderer; vsync is timed later
            for vsync in (1, 0):
                try:
                    return pygame.display.set_mode(size, flags, display=display.number, vsync=vsync)
                except pygame.error as error:
                    reason = error
        raise DeviceError(f"Cannot fill {display}: {reason}. Close other full-screen programs.")

    def _flips_follow_refresh(self) -> bool:
        # Graphics drivers may ignore the request for vsync, or follow another monitor's.
        times = []
        for _ in range(_TIMED_REFRESHES):
            self._flip()
            times.append(time.perf_counter())
        return abs(statistics.median(np.diff(times)) * self.refresh_hz - 1) < 0.05

    def _refresh(self) -> None:
        if not self.vsync:
            time.sleep(max(self._refreshed_s + 1 / self.refresh_hz - time.perf_counter(), 0))
        self._flip()
        self._refreshed_s = time.perf_counter()

    def _flip(self) -> None:
        pygame = self._pygame
        for event in pygame.event.get():
            # The window takes the keyboard, so the terminal never sees a Ctrl-C typed into it.
            if event.type == pygame.QUIT or (event.type == pygame.KEYDOWN and self._stops(event)):
                raise KeyboardInterrupt
        pygame.display.flip()

    def _stops(self, press: Any) -> bool:
        pygame = self._pygame
        control_c = press.key == pygame.K_c and press.mod & pygame.KMOD_CTRL
        return bool(control_c or press.key == pygame.K_ESCAPE)


def choose_display(displays: list[Display], width: int, height: int, number: int | None) -> Display:
    if not displays:
        raise DeviceError(
            "No display is attached to this session. Run from the desktop that the projector is "
            "plugged into, or try the pipeline with --virtual."
        )
    found = ", ".join(map(str, displays))
    candidates = [display for display in displays if number in (None, display.number)]
    if not candidates:
        raise DeviceError(f"There is no display {number}, only {found}. Correct 'display'.")
    fitting = [each for each in candidates if (each.width, each.height) == (width, height)]
    if not fitting:
        subject = "No display is" if number is None else f"Display {number} is not"
        raise DeviceError(
            f"{subject} {width}x{height}; found {found}. Extend the desktop to the projector at "
            "its native size and 100 % scale, and set 'chip' to that size."
        )
    return fitting[-1]


def _pygame() -> Any:
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    return require("pygame", "display")


def _start(pygame: Any) -> list[Display]:
    try:
        pygame.display.init()
    except pygame.error:
        return []
    # With no desktop, SDL quietly falls back to a display that nobody can see.
    if pygame.display.get_driver() in ("offscreen", "dummy") and not os.getenv("SDL_VIDEODRIVER"):
        return []
    return [Display(n, *size) for n, size in enumerate(pygame.display.get_desktop_sizes())]
