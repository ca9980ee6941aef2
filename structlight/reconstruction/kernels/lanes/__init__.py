"""Vectors for Numba: a kernel works on LANES adjacent pixels as it would on one number.

Numba's own vectoriser takes only simple innermost loops, so every step would pass through memory.
These vectors stay in registers across loops and branches, and LLVM fits them to any processor.
"""

from structlight.reconstruction.kernels.lanes import operators
from structlight.reconstruction.kernels.lanes.arithmetic import (
    any_of,
    convert,
    count,
    excess,
    full,
    pair_up,
    places,
    rint,
    rough_inverse,
    rough_inverse_root,
    sqrt,
    weigh_pairs,
    where,
    with_sign_of,
)
from structlight.reconstruction.kernels.lanes.memory import (
    claim,
    fence,
    load,
    load_within,
    look_up,
    prefetch,
    store,
    stream,
)
from structlight.reconstruction.kernels.lanes.vector import LANES, Lanes

__all__ = [
    "LANES",
    "Lanes",
    "any_of",
    "claim",
    "convert",
    "count",
    "excess",
    "fence",
    "full",
    "load",
    "load_within",
    "look_up",
    "operators",
    "pair_up",
    "places",
    "prefetch",
    "rint",
    "rough_inverse",
    "rough_inverse_root",
    "sqrt",
    "store",
    "stream",
    "weigh_pairs",
    "where",
    "with_sign_of",
]
