"""Online optimisation with a reference governor, for constrained nonlinear plants."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ocorg_ros.closed_loop.system import System as System
    from ocorg_ros.errors import InputError as InputError
    from ocorg_ros.errors import OcorgError as OcorgError
    from ocorg_ros.interfaces.protocols import Governor as Governor
    from ocorg_ros.interfaces.protocols import Planner as Planner
    from ocorg_ros.interfaces.protocols import SafeSet as SafeSet
    from ocorg_ros.loop.setup import Setup as Setup
    from ocorg_ros.loop.trace import Trace as Trace
    from ocorg_ros.models.urdf.model import urdf_model as urdf_model
    from ocorg_ros.models.urdf.robot import Robot as Robot
    from ocorg_ros.plant.model import CostParameter as CostParameter
    from ocorg_ros.plant.model import Model as Model
    from ocorg_ros.steady.cost import SteadyCost as SteadyCost

__version__ = "0.1.0"

# Imported on first use: a node has to limit BLAS threads before numpy loads.
_HOMES = {
    "CostParameter": "plant.model",
    "Governor": "interfaces.protocols",
    "InputError": "errors",
    "Model": "plant.model",
    "OcorgError": "errors",
    "Planner": "interfaces.protocols",
    "Robot": "models.urdf.robot",
    "SafeSet": "interfaces.protocols",
    "Setup": "loop.setup",
    "SteadyCost": "steady.cost",
    "System": "closed_loop.system",
    "Trace": "loop.trace",
    "urdf_model": "models.urdf.model",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'ocorg_ros' has no attribute '{name}'")
    return getattr(importlib.import_module(f"ocorg_ros.{_HOMES[name]}"), name)
