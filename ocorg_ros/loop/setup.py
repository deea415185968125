"""Builds the loop's parts from settings. Simulations and nodes both get theirs here."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from ocorg_ros.closed_loop.system import System
from ocorg_ros.config import plants
from ocorg_ros.config.schedules import load_schedule
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS, spell
from ocorg_ros.design.design import Design
from ocorg_ros.design.file import load_design
from ocorg_ros.design.options import DESIGN_SETTINGS, design_options
from ocorg_ros.design.store import cached_design
from ocorg_ros.errors import InputError
from ocorg_ros.estimator.estimator import Estimator
from ocorg_ros.estimator.tuning import default_estimates
from ocorg_ros.feedback import Feedback
from ocorg_ros.governor.block import GovernorBlock
from ocorg_ros.interfaces.protocols import Governor, Planner, SafeSet
from ocorg_ros.interfaces.sensors import Sensors
from ocorg_ros.loop import blocks
from ocorg_ros.loop.controller import Controller
from ocorg_ros.loop.inner_loop import InnerLoop
from ocorg_ros.loop.operator import Operator
from ocorg_ros.loop.simulation import run_loop
from ocorg_ros.loop.simulator import Simulator
from ocorg_ros.loop.trace import Trace
from ocorg_ros.planner.block import PlannerBlock
from ocorg_ros.plant.model import Model
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.schedule import Schedule
from ocorg_ros.progress import progress_bar
from ocorg_ros.steady.applicability import beyond_steady_states, some_steady_states

LONGEST_SIMULATION = 10_000_000
#: Samples times n², for n states. A shorter simulation is over sooner in Python than compiled.
_WORK_WORTH_COMPILING = 4000


class Setup:
    """Everything that follows from the settings, each part made when first needed.

    Args:
        settings: The settings, or a mapping such as {"algorithm": "ogd", "sim.k": 330}.
        model: A model to use in place of the one that the settings name.
    """

    def __init__(
        self, settings: Settings | Mapping[str, object] | None = None, model: Model | None = None
    ) -> None:
        self._given = settings if isinstance(settings, Settings) else Settings(settings)
        self.runs_in_a_node = False
        self.verifies_file = True  # a node leaves that to its launcher, or to the governor node
        self._model = model

    @cached_property
    def model(self) -> Model:
        return self._model or plants.load_model(self._given)

    @cached_property
    def settings(self) -> Settings:
        """Those given, and those that follow from them for this model."""
        return plants.implied_settings(self.model, self._given)

    @cached_property
    def plant(self) -> Plant:
        """The plant as the controller believes it to be."""
        return plants.configured_plant(self.model, self.settings)

    @cached_property
    def true_plant(self) -> Plant:
        """The plant that the simulator runs."""
        return plants.simulated_plant(self.plant, self.settings)

    @cached_property
    def schedule(self) -> Schedule | None:
        """The cost schedule; None with cost:=external."""
        return load_schedule(self.settings["cost"], self.plant)

    @property
    def steps(self) -> int:
        """Samples to run; 0 means until stopped."""
        if self.settings["steps"] is not None:
            return self.settings["steps"]
        return 0 if self.schedule is None else len(self.schedule)

    @cached_property
    def unchecked_design(self) -> Design:
        """The design, from its file or the cache, or else computed. It may be unsafe."""
        options = design_options(self.plant, self.settings)
        if not self.settings["design"]:
            return cached_design(self.plant, options)
        path = Path(self.settings["design"]).expanduser()
        design = load_design(path, self.plant)
        for field, name in DESIGN_SETTINGS.items():
            stored = getattr(design.options, field)
            if self.settings[name] != SETTINGS[name].default and getattr(options, field) != stored:
                raise InputError(
                    f"{path} was made with {name}:={spell(stored)}, not "
                    f"{spell(self.settings[name])}. Drop that setting, or make a new design with "
                    "`ocorg design`."
                )
        return design

    @cached_property
    def design(self) -> Design:
        """The design, verified: one from a file, or made without `level_cap`, is checked here."""
        design = self.unchecked_design
        if (self.settings["design"] and self.verifies_file) or not design.options.level_cap:
            from ocorg_ros.design.checks.verification import require_accepted

            require_accepted(
                design,
                "A file from an earlier version may fail the present checks. Make a new one with "
                "`ocorg design` and level_cap:=true; `ocorg verify` shows the details.",
            )
        return design

    @cached_property
    def sensors(self) -> Sensors:
        """What is measured, and what is estimated."""
        settings, measured = self.settings, self.settings["measured"]
        if settings["estimate"] and not settings["adapt"]:
            raise InputError("estimate:= needs the estimator, which adapt:=false turns off.")
        if not plants.estimates_by_default(settings):
            return Sensors(self.plant, measured, settings["estimate"])
        names = default_estimates(self.plant, measured, blocks.tuning_of(settings))
        return Sensors(self.plant, measured, names, by_default=True)

    @cached_property
    def system(self) -> System:
        """The closed loop, compiled if the settings ask for that."""
        mode = self.settings["compile"]
        pays = self.runs_in_a_node or not 0 < self.steps * self.plant.n**2 < _WORK_WORTH_COMPILING
        return self.new_system(compiled=mode == "always" or (mode == "auto" and pays))

    def new_system(self, compiled: bool) -> System:
        """A closed loop on this design, with code of its own."""
        system = System(self.design, compiled, self.sensors, self.settings["margin"])
        return blocks.with_robust_set(system, self.settings)

    def planner(self, algorithm: str | None = None, step_size: float | None = None) -> Planner:
        """A new planner: the one in the settings, unless another is named."""
        size = self.settings["step_size"] if step_size is None else step_size
        name = algorithm or self.settings["algorithm"]
        return blocks.make_planner(self.system, name, size, self.settings["forecast"])

    def safe_set(self) -> SafeSet:
        """A new safe set."""
        return blocks.make_safe_set(self.system, self.settings)

    def governor(self, safe_set: SafeSet) -> Governor:
        """A new governor on this safe set."""
        return blocks.make_governor(self.system, self.settings, safe_set)

    def planner_block(self) -> PlannerBlock:
        """The planner node's block. It warns if the cost is not one of steady states."""
        system, steady = self.system, self.design.steady_states
        z = some_steady_states(steady, system.costs, system.neutral)
        if mismatch := beyond_steady_states(steady, z, self.plant.cost_defaults):
            logging.getLogger("ocorg").warning("%s", mismatch)
        return PlannerBlock(system, self.planner())

    def governor_block(self) -> GovernorBlock:
        """The governor node's block."""
        return blocks.make_governor_block(self.system, self.settings)

    def estimator(self) -> Estimator:
        """A new estimator. It writes the correction of `system`."""
        return Estimator(self.system, self.settings["adapt"], blocks.tuning_of(self.settings))

    def inner_loop(self) -> InnerLoop:
        """The feedback node's block. That node judges absent readings itself."""
        return blocks.make_inner_loop(self.system, self.settings, needs_every_reading=False)

    def feedback(self) -> Feedback:
        """The feedback law u = g(x, v) alone."""
        return Feedback(self.system)

    def controller(self) -> Controller:
        """A new estimator, planner, governor and feedback, with their code compiled."""
        controller = blocks.make_controller(self.system, self.settings)
        controller.build()
        return controller

    def simulator(self) -> Simulator:
        """A new simulated plant."""
        disturbance, noise = (
            plants.per_state(name, self.settings[name], self.plant)
            for name in ("sim.disturbance", "sim.noise")
        )
        seed, delay = self.settings["sim.seed"], self.settings["sim.delay"]
        operator = Operator.of(self.settings, self.plant)
        return Simulator(self.true_plant, disturbance, noise, seed, self.sensors, delay, operator)

    def simulate(self) -> Trace:
        """Run the loop in this process."""
        if self.settings["plant"] == "external" or self.schedule is None:
            raise InputError(
                "A simulation has no topics, so plant and cost cannot be external. Use "
                "`ocorg run`, or give a schedule or a CSV file as the cost."
            )
        if not 0 < self.steps <= LONGEST_SIMULATION:
            raise InputError(
                f"A simulation takes 1 to {LONGEST_SIMULATION} steps, not {self.steps}. "
                "Set `steps`."
            )
        with progress_bar("Simulating") as progress:
            controller, simulator = self.controller(), self.simulator()
            return run_loop(controller, simulator, self.schedule, self.steps, progress)
