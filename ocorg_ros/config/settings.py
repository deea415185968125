"""A checked set of settings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ocorg_ros.config.params_file import read_params_file
from ocorg_ros.config.settings_table import SETTINGS, spell, yields_to_parameter
from ocorg_ros.config.values import Value, parse_value, parse_values
from ocorg_ros.errors import InputError


class Settings:
    """Values by name, such as `settings["sim.noise"]`; defaults fill in the rest.

    Args:
        given: Name -> value, as text or in its type. A `params_file` in it is read, and the
            other entries override it.
    """

    def __init__(self, given: Mapping[str, object] | None = None) -> None:
        self.given = parse_values(given or {})
        if path := self.given.pop("params_file", ""):
            self.given = read_params_file(path, self.given.get("namespace")) | self.given
        #: Settings such as sim.delay that stand for a parameter of the model instead.
        self.displaced: set[str] = set()

    @classmethod
    def from_arguments(cls, arguments: Iterable[str]) -> Settings:
        """Settings from `name:=value` words."""
        return cls(split_arguments(arguments))

    def __getitem__(self, name: str) -> Value:
        is_given = name in self.given and name not in self.displaced
        return self.given[name] if is_given else SETTINGS[name].default

    def __or__(self, changes: Mapping[str, object]) -> Settings:
        changed = Settings(self.given | dict(changes))
        changed.displaced = self.displaced
        return changed

    def for_model(self, parameters: Iterable[str]) -> Settings:
        """The same, for a model with these parameters. Only now can sim.delay be checked."""
        result = Settings(self.given)
        result.displaced = {*filter(yields_to_parameter, (f"sim.{name}" for name in parameters))}
        for name in filter(yields_to_parameter, self.given):
            setting = SETTINGS["sim.NAME" if name in result.displaced else name]
            result.given[name] = parse_value(name, setting, self.given[name])
        return result

    def family(self, prefix: str) -> dict[str, Value]:
        """The members of a family that were given, by NAME: `family("limits.")`."""
        return {
            name.removeprefix(prefix): value
            for name, value in self.given.items()
            if name.startswith(prefix) and (name not in SETTINGS or name in self.displaced)
        }

    def effective(self) -> dict[str, Value]:
        """Every value in force, defaults included."""
        absent = {"params_file", *self.displaced}
        singles = [name for name, item in SETTINGS.items() if not (item.family or name in absent)]
        return {name: self[name] for name in singles} | self.given

    def as_text(self) -> dict[str, str]:
        """What was given, spelled so that it parses back the same."""
        return {name: spell(value) for name, value in self.given.items()}


def split_arguments(arguments: Iterable[str]) -> dict[str, str]:
    """`name:=value` words as a dict; of two with one name, the later counts."""
    given = {}
    for argument in arguments:
        name, separator, value = argument.partition(":=")
        if not separator:
            meant = argument.replace("=", ":=", 1) if "=" in argument else "name:=value"
            raise InputError(f"Cannot read '{argument}'. Settings are spelled {meant}.")
        given[name] = value
    return given
