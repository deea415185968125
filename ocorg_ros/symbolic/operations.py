"""The primitive operations of an expression graph, on one number and on arrays.

A condition is a number too, 1.0 or 0.0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ocorg_ros.arrays import Array

#: Generated code runs on floats, on arrays and on other libraries' symbols, so what its names
#: refer to has no static type.
Namespace = Mapping[str, Any]

#: numpy's name -> that in the C library, which Python's `math` shares.
C_NAMES = {
    **{name: name for name in "exp expm1 log log2 log10 log1p sqrt cbrt hypot fmod".split()},
    **{name: name for name in "sin cos tan sinh cosh tanh erf erfc".split()},
    **{name: name for name in "fabs copysign floor ceil trunc rint".split()},
    **{f"arc{name}": f"a{name}" for name in "sin cos tan tan2 sinh cosh tanh".split()},
    "power": "pow",
}
#: The operations that Python writes without a call.
FORMS = {
    "add": "({} + {})",
    "subtract": "({} - {})",
    "multiply": "({} * {})",
    "divide": "({} / {})",
    "negative": "(-{})",
    "less": "(1.0 * ({} < {}))",
    "less_equal": "(1.0 * ({} <= {}))",
    "equal": "(1.0 * ({} == {}))",
    "not_equal": "(1.0 * ({} != {}))",
}
CONDITIONS = frozenset({"less", "less_equal", "equal", "not_equal", "both", "either"})


def _special(name: str) -> Callable[[Array], Array]:
    def evaluate(value: Array) -> Array:
        import scipy.special  # slow to import, and seldom needed

        return getattr(scipy.special, name)(value)

    return evaluate


#: On floats. These are quick, but raise where IEEE arithmetic gives infinity or NaN.
ON_FLOATS: Namespace = {
    **{name: getattr(math, in_c, None) for name, in_c in C_NAMES.items()},
    "cbrt": getattr(math, "cbrt", lambda a: float(np.cbrt(a))),
    "hypot": lambda a, b: abs(complex(a, b)),  # C's hypot; that of `math` rounds differently
    "floor": lambda a: math.copysign(math.floor(a), a),
    "ceil": lambda a: math.copysign(math.ceil(a), a),
    "trunc": lambda a: math.copysign(math.trunc(a), a),
    "rint": lambda a: math.copysign(round(a), a),
    "maximum": lambda a, b: a if a > b or a != a else b,
    "minimum": lambda a, b: a if a < b or a != a else b,
    "where": lambda condition, a, b: a if condition else b,
    "both": lambda a, b: a * b,
    "either": max,
    **{"number": float, "inf": math.inf, "nan": math.nan},
}
#: On arrays and numpy's floats. With numpy's warnings off, these never raise.
ON_ARRAYS: Namespace = {
    **{name: getattr(np, name, None) for name in [*ON_FLOATS, *FORMS]},
    **{name: _special(name) for name in ("erf", "erfc")},
    **{"both": np.multiply, "either": np.maximum, "number": np.float64},
}
