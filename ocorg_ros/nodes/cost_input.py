"""The cost parameters in force at each sample, from whoever publishes them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from sensor_msgs.msg import JointState

from ocorg_ros import topics
from ocorg_ros.arrays import Array, Indices
from ocorg_ros.models.urdf.model import RobotModel
from ocorg_ros.nodes import wiring
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.channels import UNTAGGED, Vector
from ocorg_ros.nodes.forecast import MOST_STAMPS, Forecast
from ocorg_ros.nodes.handover import Journal
from ocorg_ros.nodes.health import WARN
from ocorg_ros.plant.schedule import updated_parameters

#: The frame_id of what the planner publishes itself.
_RELAYED = "relayed"
_MOST_WAITING = 5000  # messages
#: A stamp this far ahead is probably from another clock.
_SUSPICIOUS_LEAD = 3600 * wiring.NANOSECONDS


class _Update(NamedTuple):
    stamp: int
    names: list[str]
    values: list[float]
    is_copy: bool  # from `held_cost` or the journal

    @classmethod
    def of(cls, stamp: int, named: dict[str, float], is_copy: bool = False) -> _Update:
        return cls(stamp, [*named], [*named.values()], is_copy)


class CostInput:
    """`parameters` is None until the first cost takes effect.

    With cost:=external a cost may be sent only once. The planner and the governor then each keep
    a latched copy on `held_cost`, from which the other recovers after a restart.

    For a model with `targets`, the planner completes a message that names only some parameters,
    and passes it on. The other nodes wait for that.
    """

    def __init__(
        self, node: LoopNode, on_arrival: Callable[[], None] = lambda: None, relays: bool = False
    ) -> None:
        self._node, self._on_arrival = node, on_arrival
        self.parameters: Array | None = None if node.plant.cost_names else node.plant.cost_defaults
        self.newest_stamp = -1
        self._waiting: deque[_Update] = deque(maxlen=_MOST_WAITING)
        self._forecast = Forecast(node.plant.cost_names)
        self._changed_at = self._sample_stamp = -1
        self._samples_since_newest = 0
        self._longest_lead = _SUSPICIOUS_LEAD + node.settings["forecast"] * wiring.NANOSECONDS
        self._copy_out, self._journal = None, Journal(node, topics.HELD_COST)
        if (kept := self._journal.last) is not None:
            self._waiting.append(_Update.of(kept.stamp, kept.values, is_copy=True))
        if node.bus.carries(topics.COST_PARAMETERS):
            node.listen(topics.COST_PARAMETERS, self._on_scheduled)
        else:
            node.subscribe(topics.COST_PARAMETERS, self._on_cost)
        if node.settings["cost"] == "external":
            # A reliable subscription misses best-effort publishers. A duplicate does no harm.
            depth = wiring.qos(topics.COST_PARAMETERS, node.settings, publishing=False).depth
            node.subscribe(topics.COST_PARAMETERS, self._on_cost, wiring.best_effort(depth))
            node.subscribe(topics.HELD_COST, lambda message: self._on_cost(message, is_copy=True))
            self._copy_out = node.publisher(topics.HELD_COST)
        self._relay = node.publisher(topics.COST_PARAMETERS) if relays else None

    def has_just_got(self, stamp: int) -> bool:
        """Whether the newest message was for this sample, and not sent long before it."""
        return self.newest_stamp == stamp and self._samples_since_newest <= 1

    def pass_on(self, stamp: int, values: dict[str, float]) -> None:
        """Put values from elsewhere in force at this sample, for the other nodes and bags too."""
        names = self._node.plant.cost_names
        held = {} if self.parameters is None else dict(zip(names, self.parameters, strict=True))
        if self._relay is not None and any(held.get(name) != values[name] for name in values):
            update = _Update.of(stamp, values)
            self._waiting.append(update)
            self._relay.publish(wiring.vector_message(*update[:3], _RELAYED))

    def advance(self, stamp: int, v: Array | None = None, is_paused: bool = False) -> None:
        """Put in force what applies to the sample with this stamp, and nothing later.

        At first and after a pause, a parameter that is not named keeps the plant at v.
        """
        plant, before = self._node.plant, self.parameters
        if stamp < self._sample_stamp:  # the clock jumped back; what waits is from its old time
            kept = (item for item in self._waiting if item.stamp <= stamp)
            self._waiting = deque(kept, self._waiting.maxlen)
            self._forecast.forget_after(stamp)
            self._changed_at = -1
        self._sample_stamp, changed_at = stamp, self._changed_at
        self._samples_since_newest += 1
        for at, named in self._forecast.take_until(stamp):
            self._waiting.append(_Update.of(at, named))
        waiting, self._waiting = self._waiting, deque(maxlen=_MOST_WAITING)
        for item in sorted(waiting, key=lambda item: (not item.is_copy, item.stamp or stamp)):
            is_due = item.stamp <= stamp or (item.is_copy and before is None)
            if not is_due or (v is None and self._is_partial(item)):
                self._waiting.append(item)
            elif v is not None and self._is_partial(item):
                self._complete(item, stamp, v, is_paused and self.parameters is before)
            elif not item.is_copy or item.stamp > changed_at:
                held = plant.cost_defaults if self.parameters is None else self.parameters
                self.parameters = held.copy()  # the values were checked when they came
                for name, value in zip(item.names, item.values, strict=True):
                    self.parameters[plant.cost_names.index(name)] = value
        if self._copy_out is None or self.parameters is None:
            return
        if before is None or (before != self.parameters).any():
            self._changed_at = stamp
            names, values = plant.cost_names, self.parameters.tolist()
            self._copy_out.publish(wiring.vector_message(stamp, names, values))
            self._journal.write(Vector(stamp, dict(zip(names, values, strict=True)), UNTAGGED))

    def expected(self, stamps: Indices) -> Array:
        """The parameters at each of these coming samples, by the messages that wait."""
        assert self.parameters is not None
        return self._forecast.at(stamps, self.parameters)

    def _add(self, update: _Update) -> None:
        if update.is_copy or not update.stamp or not self._node.settings["forecast"]:
            self._waiting.append(update)
        elif not self._forecast.add(update.stamp, update.names, update.values):
            text = f"Only the next {MOST_STAMPS} costs are kept. Send the later ones later."
            self._node.health.report("long forecast", WARN, text, 5.0)

    def _is_partial(self, update: _Update) -> bool:
        plant = self._node.plant
        return plant.model.targets is not None and not set(plant.cost_names) <= set(update.names)

    def _complete(self, update: _Update, stamp: int, v: Array, is_paused: bool) -> None:
        plant, held, named = self._node.plant, self.parameters, (update.names, update.values)
        if held is not None and (updated_parameters(plant, held, *named) == held).all():
            return
        others = plant.targets_at(v) if held is None or is_paused else held
        self.parameters = updated_parameters(plant, others, *named)
        if self._relay is not None:
            values = self.parameters.tolist()
            self._relay.publish(wiring.vector_message(stamp, plant.cost_names, values, _RELAYED))

    def _on_scheduled(self, cost: Vector) -> None:
        """From the cost source in this process, which has checked its values."""
        self._accept(_Update.of(cost.stamp, cost.values))

    def _on_cost(self, message: JointState, is_copy: bool = False) -> None:
        plant, health = self._node.plant, self._node.health
        if self._relay is not None and message.header.frame_id == _RELAYED:
            return
        update = _Update(
            wiring.stamp_of(message), list(message.name), list(message.position), is_copy
        )
        try:
            updated_parameters(plant, plant.cost_defaults, update.names, update.values)
        except ValueError as error:
            text = f"Cost parameters rejected: {error}. The last good cost stays."
            health.report("cost rejected", WARN, text, 5.0)
            return
        if (
            update.stamp > self._sample_stamp + self._longest_lead
            and self._sample_stamp >= 0
            and not is_copy
        ):
            health.report(
                "cost clock",
                WARN,
                "Clock mismatch? A cost is stamped over an hour beyond the latest sample and "
                "`forecast`, and waits until then. Send a zero stamp for 'now'.",
                5.0,
            )
        self._accept(update)

    def _accept(self, update: _Update) -> None:
        plant, health, is_copy = self._node.plant, self._node.health, update.is_copy
        if isinstance(plant.model, RobotModel) and self._node.role == "planner" and not is_copy:
            targets = dict(zip(update.names, update.values, strict=True))
            if notes := plant.model.limits.unreachable(targets):
                health.report("target beyond a limit", WARN, " ".join(notes), 5.0)
        if self._relay is not None or not self._is_partial(update):
            self._add(update)
        if not is_copy:
            self.newest_stamp, self._samples_since_newest = update.stamp, 0
            self._on_arrival()
