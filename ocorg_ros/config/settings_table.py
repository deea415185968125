"""The one table of settings. Node parameters, launch arguments, --help and the docs use it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from ocorg_ros.models import BUNDLED_MODELS

ROLES = ("planner", "governor", "feedback", "plant", "cost_source", "recorder")
#: Other spellings of `model.` and of `model`. A dump of a node's parameters has one of them, since
#: a YAML key cannot be both a value and a heading.
MODEL_ALIAS, MODEL_NAME = "model_parameters.", "model._name"
#: These keep their meaning even if the model has a parameter of that name.
_ALWAYS_THE_SIMULATORS = ("disturbance", "noise", "seed", "substeps", "initial_state")
#: What `model` takes for a robot's description. The loader explains what to do with xacro.
ROBOT_SUFFIXES = (".urdf", ".xacro", ".xml")
#: What `model` takes for the running robot's description: this topic, in any namespace.
DESCRIPTION = "robot_description"


@dataclass(frozen=True)
class Setting:
    """One setting. A name that ends in `.NAME` stands for a family, such as `limits.temperature`.

    `kind` is one of text, path, flag, integer, number, numbers, limits, names and wire.
    With `pluggable`, a factory (`file.py:factory`, `package.module:factory`) may replace a choice.
    """

    name: str
    kind: str
    default: str | float | tuple[()] | None
    description: str
    choices: tuple[str, ...] = ()
    pluggable: bool = False
    low: float = -math.inf
    high: float = math.inf
    live: bool = False

    @property
    def family(self) -> str:
        """The prefix of a family's members; empty for a single setting."""
        return self.name.removesuffix("NAME") if self.name.endswith(".NAME") else ""

    @property
    def values(self) -> str:
        """What it accepts, in words."""
        if self.choices:
            return ", ".join(self.choices) + (", or a factory" if self.pluggable else "")
        words = {"flag": "true, false", "limits": "[low,high]", "numbers": "number or list"}
        words |= {"names": "names, separated by commas", "wire": "TOPIC:FIELD"}
        bounds = ""
        if math.isfinite(self.low):
            bounds = f" from {self.low:g}" + (
                f" to {self.high:g}" if math.isfinite(self.high) else ""
            )
        return words.get(self.kind, self.kind) + bounds


# fmt: off
GROUPS: dict[str, tuple[Setting, ...]] = {
    "Loop": (
        Setting("model", "text", "cstr", "The plant: a bundled one, your own as FILE.py:FUNCTION, "
                "an arm's URDF file, or robot_description, which is the default where a controller "
                "is named.",
                BUNDLED_MODELS, pluggable=True),
        Setting("algorithm", "text", "trend", "The planner.",
                ("trend", "ogd", "prev_opt", "newton", "frank_wolfe", "bandit"),
                pluggable=True, live=True),
        Setting("safe_set", "text", "predictive", "The safe set; maximal needs a linear plant.",
                ("predictive", "fixed", "variable", "maximal"), pluggable=True),
        Setting("governor", "text", "auto", "The reference governor. auto takes economic with the "
                "predictive set and no robust bounds, and scalar otherwise.",
                ("auto", "economic", "scalar", "command"), pluggable=True),
        Setting("cost", "text", "", "A schedule of the model (cstr: paper, steps), a CSV file, or "
                "external if someone else publishes the topic. Default: the model's first."),
        Setting("forecast", "number", 0.0, "Seconds for which the cost is known ahead. The loop "
                "then moves early.", low=0, high=1e9),
        Setting("steps", "integer", None, "Number of samples; 0 runs until stopped. Default: the "
                "schedule's length, or 0 with cost:=external.", low=0, high=10**9),
        Setting("step_size", "number", 0.0, "Step of ogd; 0 takes the model's, or derives one.",
                low=0, high=1e9, live=True),
        Setting("governor_weight", "numbers", (), "Weight of the command governor: its diagonal, "
                "or the matrix row by row. Default: the identity."),
        Setting("horizon", "integer", 0, "Longest rollout of predictive, in samples; 0 takes five "
                "time constants of the closed loop, or a URDF's longest move.",
                low=0, high=100_000_000),
        Setting("budget", "integer", 0, "Steps that economic may predict in one sample before it "
                "holds v and goes on in the next; 0 takes about 1000 per reference.",
                low=0, high=1_000_000_000),
        Setting("margin", "number", 0.002, "Share of each constraint's range that predictive keeps "
                "clear of it. Input limits need none.", low=0, high=0.2),
        Setting("compile", "text", "auto", "Compile the inner loops as C. The results are the "
                "same. auto compiles on nodes, and for all but a short simulation.",
                ("auto", "always", "never")),
        Setting("params_file", "path", "", "A ROS 2 parameter file with settings. Arguments win."),
        Setting("verbose", "flag", False, "Log the design and the settings as well as warnings. "
                "Also spelled --verbose."),
    ),
    "Sensors and estimator": (
        Setting("measured", "names", (), "The states and outputs that have a sensor. Default: all "
                "states."),
        Setting("angles", "names", (), "States whose readings may wrap by a whole turn, besides "
                "those that the model declares so."),
        Setting("adapt", "flag", True, "Estimate the state and the model's error, and steer by "
                "them."),
        Setting("estimate", "names", (), "Estimate only these parameters online; `[]` is none. "
                "Default: all that the sensors can show, each INPUT_gain, and command_delay."),
        Setting("estimator.uncertainty.NAME", "number", None,
                "How wrong a parameter may be: a standard "
                "deviation, in its unit. Default: 5% of it, or 20% if `estimate` names it.", low=0),
        Setting("estimator.drift_time.NAME", "number", None,
                "Seconds in which a parameter may change by "
                "its uncertainty. Default: it changes only when the readings insist.", low=1e-9),
        Setting("estimator.noise.NAME", "number", None,
                "A sensor's noise: a standard deviation, in its "
                "unit. Default: found from its readings.", low=0),
        Setting("disturbances", "names", (), "Parameters of the model that are measured, besides "
                "those that it declares so. They come from a topic or from the cost file."),
    ),
    "Standby": (
        Setting("enabled", "flag", True, "With false, the loop starts on standby, until the "
                "`enable` service says true."),
        Setting("infer_standby", "flag", True, "Stand by also when nobody tells, if the plant does "
                "not answer the commands."),
        Setting("after_standby", "text", "auto", "Whether an inferred standby waits for a new "
                "target. auto takes the model's choice: an arm from a URDF waits.",
                ("auto", "resume", "wait")),
    ),
    "Model and design": (
        Setting("model.NAME", "number", None, "A parameter of the model, such as model.k, or an "
                "INPUT_gain."),
        Setting("limits.NAME", "limits", None, "Limits of a state, input or output; the reference "
                "set shrinks to what they admit. For INPUT_rate, of its change per second. For a "
                "parameter, of its estimate."),
        Setting("design", "path", "", "A file from `ocorg design`. It fixes the settings below."),
        Setting("design_method", "text", "riccati", "How the gains are designed: riccati or lmi "
                "(needs cvxpy) on a grid, or on_demand at each reference, with no grid.",
                ("riccati", "lmi", "on_demand")),
        Setting("weights.state", "numbers", (), "Diagonal of Q. Default: the model's, or derived "
                "from the signals' ranges.", low=0),
        Setting("weights.input", "numbers", (), "Diagonal of R. Default: the model's, or derived "
                "from the signals' ranges.", low=0),
        Setting("grid", "integer", 0, "Nodes per reference. 0 takes 451, 21, 9 or 5 for one to "
                "four references, and no grid where that will not do.", low=0, high=20_001),
        Setting("reference_margin", "number", 0.005, "Share of each constraint's range that steady "
                "states keep clear of it.", low=1e-6, high=0.4),
        Setting("level_cap", "flag", True, "Cap the level where V stops falling. Turn it off only "
                "to study the paper's closed form with `ocorg verify`."),
        Setting("robust.disturbance", "numbers", (), "Bound, per state, on the model's error over "
                "one sample.", low=0),
        Setting("robust.noise", "numbers", (), "Bound, per state, on measurement noise.", low=0),
    ),
    "Arm from a URDF": (
        Setting("joints", "names", (), "The joints to control; the others are held at zero. "
                "Default: the controller's, or else all that move, from the base outward."),
        Setting("tool", "text", "", "A link. The cost is then its distance from x_target, "
                "y_target, z_target, in place of the joints' from J_target."),
        Setting("sample_time", "number", 0.0, "Seconds per sample of a URDF's model; 0 takes "
                "0.02.", low=0, high=1),
        Setting("trajectory_controller", "text", "", "With plant:=external, the arm's joint "
                "trajectory controller: its name, or its topic."),
        Setting("position_controller", "text", "", "Likewise, a forward position controller."),
        Setting("velocity_controller", "text", "", "Likewise, a forward velocity controller."),
        Setting("effort_controller", "text", "", "Likewise, a forward effort controller."),
        Setting("command_interface", "text", "effort", "What the arm takes. Naming a controller "
                "implies it.", ("effort", "position", "velocity")),
        Setting("gravity_compensated", "flag", False, "The driver adds the arm's weight to each "
                "effort, as UR's and Franka's do."),
        Setting("following_error", "number", 0.05, "Radians by which a position or velocity "
                "servo may be off, beside its lag, before the loop stands by.", low=1e-4, high=3),
        Setting("joint_limits", "path", "", "MoveIt's joint_limits.yaml, whose limits apply "
                "beside the URDF's."),
    ),
    "Simulator": (
        Setting("sim.NAME", "number", None, "A parameter of the simulated plant only, as sim.k, or "
                "an INPUT_gain. A parameter named `delay` takes sim.delay."),
        Setting("sim.disturbance", "numbers", (), "Bound, per state, on a uniform random "
                "disturbance added each sample.", low=0),
        Setting("sim.noise", "numbers", (), "Bound, per state, on uniform measurement noise.",
                low=0),
        Setting("sim.seed", "integer", 0, "Seed of the noise and disturbance.", low=0, high=2**62),
        Setting("sim.substeps", "integer", 0, "Integration steps per sample for a continuous "
                "model; 0 integrates as the controller does.", low=0, high=50),
        Setting("sim.delay", "integer", 0, "Samples by which the inputs act later than in the "
                "model.", low=0, high=10_000),
        Setting("sim.servo_lag", "number", 0.05, "Seconds by which the simulated servo of an arm "
                "trails its position or velocity commands.", low=0, high=10),
        Setting("sim.initial_state", "numbers", (), "Where it starts. Default: the model's."),
        Setting("sim.operator.stop", "limits", None, "From when to when, in seconds, brakes hold "
                "the plant."),
        Setting("sim.operator.manual", "limits", None, "From when to when, in seconds, the inputs "
                "are in manual."),
        Setting("sim.operator.input", "numbers", (), "The inputs in manual. Default: they stay "
                "where they were."),
        Setting("sim.operator.tells", "names", (), "What the loop gets to read: whether it is "
                "enabled, the inputs' real values, or both.", ("enable", "inputs")),
    ),
    "Nodes": (
        Setting("plant", "text", "sim", "With external, a driver takes the simulator's place.",
                ("sim", "external")),
        Setting("pace", "text", "realtime", "With lockstep, the plant advances as soon as the loop "
                "has answered.", ("realtime", "lockstep")),
        Setting("composed", "flag", False, "Run planner, governor, feedback and cost source in one "
                "process, for a shorter latency and a higher rate."),
        Setting("record", "path", "", "Folder of the rosbag to write. It must not exist yet."),
        Setting("namespace", "text", "ocorg", "Namespace of the nodes and their topics."),
        Setting("use_sim_time", "flag", False, "Follow /clock."),
        Setting("command_type", "text", "joint_state", "float64_multi_array feeds ros2_control's "
                "forward command controller.", ("joint_state", "float64_multi_array")),
        Setting("topics.state", "text", "", "Remaps the state topic."),
        Setting("topics.command", "text", "", "Remaps the command topic."),
        Setting("topics.cost_parameters", "text", "", "Remaps the cost_parameters topic."),
        Setting("read.NAME", "wire", None, "Where a state, output, disturbance, cost parameter, an "
                "input's real value or `enable` comes from. In full: "
                "`TOPIC@TYPE:FIELD*SCALE+OFFSET`."),
        Setting("write.NAME", "wire", None, "Where an input goes, spelled like read.NAME."),
        Setting("deadline", "number", 0.5, "Share of a sample that the feedback waits for the "
                "governor before it holds the last reference.", low=0.01, high=0.9),
        Setting("state_timeout", "number", 3.5, "Readings that a sensor may miss, or commands that "
                "the simulator may, until the fallback input applies.", low=1.5, high=1000),
        Setting("sensor_timeout", "number", 100.0, "Most samples between two readings of a slow "
                "sensor.", low=2, high=1e6),
        Setting("max_state_age", "number", 0.5, "Seconds by which a state's stamp may differ from "
                "the clock; 0 turns that check off.", low=0, high=1e6),
        Setting("executor", "text", "auto", "rclpy's events executor needs half the CPU but is "
                "experimental. direct bypasses rclpy's for messages. auto takes direct if "
                "composed, and else events in lock-step.",
                ("auto", "standard", "events", "direct")),
        Setting("nodes", "names", (), "Start only these nodes, to spread a loop over machines.",
                ROLES),
    ),
}
# fmt: on
SETTINGS = {setting.name: setting for group in GROUPS.values() for setting in group}


def find_setting(name: str) -> Setting | None:
    """The setting, or the family, that this name belongs to."""
    name = usual_name(name)
    if name in SETTINGS and not SETTINGS[name].family:
        return SETTINGS[name]
    families = (setting for setting in SETTINGS.values() if setting.family)
    return next((item for item in families if name.startswith(item.family)), None)


def usual_name(name: str) -> str:
    """The name that another spelling stands for."""
    return "model" if name == MODEL_NAME else name.replace(MODEL_ALIAS, "model.", 1)


def yields_to_parameter(name: str) -> bool:
    """Whether this setting `sim.X` means the model's parameter X, if there is one."""
    head, _, member = name.partition(".")
    is_single = name in SETTINGS and not SETTINGS[name].family and "." not in member
    return head == "sim" and is_single and member not in _ALWAYS_THE_SIMULATORS


def is_robot_file(model: str) -> bool:
    """Whether a value of `model` names a robot's description."""
    return model.lower().endswith(ROBOT_SUFFIXES)


def is_description_topic(model: str) -> bool:
    return bool(re.fullmatch(rf"/?([A-Za-z_]\w*/)*{DESCRIPTION}", model, re.ASCII))


def spell(value: object) -> str:
    """A value as it is typed after `name:=`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, (tuple, list)):
        return f"[{','.join(map(spell, value))}]" if value else ""
    return "" if value is None else str(value)
