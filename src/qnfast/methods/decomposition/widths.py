"""How many designs run side by side on this processor. Every width gives a design the same bits."""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import config, extending, types

from ...kernels.lanes import Lanes, zero_of


def _has_wide_registers() -> bool:
    features = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return "+avx512f" in features or config.CPU_NAME == "x86-64-v4"


# Two registers of AVX-512 or AVX2, or four of NEON. With more lanes, spills cost what filling the gaps gains.
LANES = 16 if _has_wide_registers() else 8

double_zero, single_zero = zero_of(LANES), zero_of(2 * LANES, types.float32)


def zero_for(array: np.ndarray) -> Lanes:
    """In kernels: `single_zero()` or `double_zero()`, by the array's type."""


@extending.overload(zero_for, strict=False)
def _zero_for(array: Any) -> Any:
    zero = single_zero if array.dtype == types.float32 else double_zero
    return lambda array: zero()
