"""One process of the loop, and what its exit means."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from ocorg_ros.errors import InputError

#: A node's exit status when it did its job, but saw a constraint broken.
BROKE_CONSTRAINT = 3
RESPAWN_DELAY = 0.5
#: The role of the process that holds several nodes.
COMPOSED = "composed"


@dataclass(frozen=True)
class Process:
    """`program` is the command without ROS arguments. `ros2 bag` has no `settings_file`."""

    role: str
    program: list[str]
    namespace: str
    settings_file: Path | None = None
    remappings: list[tuple[str, str]] = field(default_factory=list)

    @property
    def command(self) -> list[str]:
        """The whole command line."""
        if self.settings_file is None:
            return self.program
        rules = [("__ns", self.namespace), *self.remappings]
        words = [word for source, target in rules for word in ("-r", f"{source}:={target}")]
        return [*self.program, "--ros-args", "--params-file", str(self.settings_file), *words]

    @property
    def respawns(self) -> bool:
        """A recorder cannot: it would have to overwrite its bag."""
        return self.role != "recorder"

    def ends_run(self, exit_status: int, restarts: int) -> bool:
        """Whether its exit ends the run: the steps are done, or it refuses its settings."""
        refused = exit_status == InputError.exit_status and not restarts
        has_feedback = self.role in ("feedback", COMPOSED)
        return refused or (has_feedback and exit_status in (0, BROKE_CONSTRAINT))
