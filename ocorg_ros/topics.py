"""The loop's topics and what travels in them, for the nodes and for the bag reader.

Vectors are `sensor_msgs/JointState`: `name`, values in `position`, and the stamp of their sample.
"""

from __future__ import annotations

from dataclasses import dataclass

#: The readings that have no `read.NAME`. They may come at any rate, in parts, or unstamped.
STATE = "state"
#: The parameters of L_t, or some of them. They hold from their stamp; a zero stamp means now.
COST_PARAMETERS = "cost_parameters"
#: r_t and the cost behind it, as p.NAME. Its stamp is the previous sample's plus the sample time.
DESIRED_REFERENCE = "desired_reference"
#: v_t. It has no values if no reference is safe.
GOVERNED_REFERENCE = "governed_reference"
#: The inputs that have no `write.NAME`; a `std_msgs/Float64MultiArray` if command_type says so.
#: While there is no reading, the fallback is sent with the clock's stamp, which is no sample's.
COMMAND = "command"
#: The feedback's question to the governor: the estimate x.NAME, the v.NAME to start from,
#: the correction under its names, and the estimate's uncertainty as `doubt` and doubt.K.
SAMPLE = "sample"
#: What the feedback did, once per sample: the readings x.NAME and y.NAME (NaN if none),
#: estimated.NAME, the correction, u.NAME, v.NAME (NaN under the fallback), latency (seconds from
#: state to command), clipped (0 or 1) and set_aside (how many readings were outliers, and are
#: NaN here). Its tag has the step and mode.
APPLIED = "applied"
#: The simulator's declared states; sent only if there is noise, or a state has no sensor.
TRUE_STATE = "true_state"
#: Latched: all cost parameters in force with cost:=external, for nodes and bags that start late.
HELD_COST = "held_cost"
#: Latched `std_msgs/String`: see `loop_info.py`.
LOOP_INFO = "loop_info"
#: Latched `std_msgs/String` from each node: its role, its design and the nodes it has heard, and
#: from the planner and the governor the last estimate, once samples have stopped.
PRESENCE = "presence"
DIAGNOSTICS = "/diagnostics"

RECORDED = (
    STATE,
    COST_PARAMETERS,
    DESIRED_REFERENCE,
    GOVERNED_REFERENCE,
    COMMAND,
    APPLIED,
    TRUE_STATE,
    HELD_COST,
    LOOP_INFO,
    DIAGNOSTICS,
)


@dataclass
class Tag:
    """What the loop's own messages carry in `header.frame_id`, as words `key=value`.

    Args:
        step: The sample's number; -1 if there is no tag.
        ticket: Unique to one question from one feedback process, even if stamps repeat.
        design: The sender's design hash.
        mode: A `Mode`.
        hold: Whether the reference is on hold.
        phase: The supervisor's, as `interfaces/mode.py` numbers them.
        restarts: In a question, whether its v was not applied in the last sample.
        disabled: Whether the `enable` service has said false.
    """

    step: int = -1
    ticket: str = ""
    design: str = ""
    mode: str = ""
    hold: bool = False
    phase: int = 0
    restarts: bool = False
    disabled: bool = False

    def __str__(self) -> str:
        text = (
            f"step={self.step} ticket={self.ticket} design={self.design} mode={self.mode} "
            f"hold={int(self.hold)}"
        )
        if not (self.phase or self.restarts or self.disabled):
            return text
        rare = {"phase": self.phase, "restarts": self.restarts, "disabled": self.disabled}
        return text + "".join(f" {key}={int(value)}" for key, value in rare.items() if value)

    @classmethod
    def parse(cls, text: str) -> Tag:
        """Read a tag; any other text gives the empty one."""
        try:
            words = dict(word.split("=") for word in text.split())
            return cls(
                int(words["step"]),
                words["ticket"],
                words["design"],
                words["mode"],
                words["hold"] == "1",
                int(words.get("phase", 0)),
                "restarts" in words,
                "disabled" in words,
            )
        except (KeyError, ValueError):
            return cls()
