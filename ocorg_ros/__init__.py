"""Online optimisation with a reference governor, for constrained nonlinear plants."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocorg_ros.config.setup import Setup as Setup
    from ocorg_ros.control.model import CostParameter as CostParameter
    from ocorg_ros.control.model import Model as Model
    from ocorg_ros.control.protocols import Governor as Governor
    from ocorg_ros.control.protocols import Planner as Planner
    from ocorg_ros.control.protocols import SafeSet as SafeSet
    from ocorg_ros.control.steady_cost import SteadyCost as SteadyCost
    from ocorg_ros.control.system import System as System
    from ocorg_ros.control.trace import Trace as Trace
    from ocorg_ros.errors import InputError as InputError
    from ocorg_ros.errors import OcorgError as OcorgError

__version__ = "0.1.0"

# Imported on first use: a node has to limit BLAS threads before numpy loads.
_HOMES = {
    "CostParameter": "control.model",
    "Governor": "control.protocols",
    "InputError": "errors",
    "Model": "control.model",
    "OcorgError": "errors",
    "Planner": "control.protocols",
    "SafeSet": "control.protocols",
    "Setup": "config.setup",
    "SteadyCost": "control.steady_cost",
    "System": "control.system",
    "Trace": "control.trace",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ocorg_ros' has no attribute '{name}'")
    return getattr(importlib.import_module(f"ocorg_ros.{_HOMES[name]}"), name)
