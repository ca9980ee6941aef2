"""A cloud as the code that lists and stores it sees it."""

from typing import Protocol

import numpy as np

from structlight.errors import Finding


class CloudFields(Protocol):
    """`Cloud` defines each."""

    @property
    def points(self) -> np.ndarray: ...
    @property
    def sigma(self) -> np.ndarray: ...
    @property
    def color(self) -> np.ndarray | None: ...
    @property
    def normals(self) -> np.ndarray | None: ...
    @property
    def warnings(self) -> tuple[Finding, ...]: ...
    @property
    def extra(self) -> "CloudFields | None": ...
    @property
    def valid(self) -> np.ndarray: ...
    @property
    def count(self) -> int: ...
