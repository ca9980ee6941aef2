"""A random sensor: its noise, and how its levels are stored."""

from dataclasses import dataclass

import numpy as np

from .chance import log_uniform, pick


@dataclass(frozen=True)
class Sensor:
    bits: int
    spare_low_bits: int  # where the levels fill the top of a 16-bit word
    pedestal: float  # like `read_noise` and `exposure`, a share of the full scale
    electrons: float  # at full scale
    read_noise: float
    exposure: float  # where the bright end of the scene lies

    @property
    def full_scale(self):
        return (2**self.bits - 1) << self.spare_low_bits

    def deviation(self, signal):
        return np.sqrt(np.maximum(signal, 0) / self.electrons + self.read_noise**2)

    def stored(self, levels):
        counts = np.rint(np.clip(levels, 0, 1) * (2**self.bits - 1))
        return counts.astype(np.uint8 if self.bits == 8 else np.uint16) << self.spare_low_bits

    def __str__(self):
        end = " high" if self.spare_low_bits else ""
        return f"{self.bits} bits{end}, {self.electrons:.0f} e, exposed {self.exposure:.2f}"


def draw_sensor(random) -> Sensor:
    bits = pick(random, (8, 10, 12, 16), (6, 1.5, 2, 1))
    spare_low_bits = pick(random, (0, 16 - bits)) if bits > 8 else 0
    read_noise = log_uniform(random, 0.3 if bits == 8 else 0.1, 1.5) / 255
    pedestal = pick(random, (0, random.uniform(0.01, 0.06)), (1, 3))
    electrons, exposure = log_uniform(random, 2500, 30000), random.uniform(0.3, 0.88)
    return Sensor(bits, spare_low_bits, pedestal, electrons, read_noise, exposure)
