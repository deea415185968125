"""The launch description that the launch files share."""

from __future__ import annotations

import atexit
import collections
import contextlib
import logging
import os
import signal
import sys
from collections.abc import Iterator

import launch.logging
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    EmitEvent,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    UnsetLaunchConfiguration,
)
from launch.events.process import ProcessExited, ShutdownProcess
from launch_ros.actions import Node

from ocorg_ros.config.settings_table import SETTINGS, spell
from ocorg_ros.errors import InputError, OcorgError
from ocorg_ros.launching import run_folder
from ocorg_ros.launching.arguments import launch_settings
from ocorg_ros.launching.inclusion import SettingArgument, inspect_inclusion
from ocorg_ros.launching.processes import COMPOSED, RESPAWN_DELAY, Process
from ocorg_ros.process import dds_environment, limit_blas_threads, log_environment


def loop_description(launch_file: str, fixed: dict[str, str]) -> LaunchDescription:
    """Declares every setting but the `fixed` ones, and starts the loop."""
    arguments = [
        SettingArgument(
            name,
            default_value=spell(setting.default),
            description=f"{setting.description} Takes: {setting.values}.",
        )
        for name, setting in SETTINGS.items()
        if name not in fixed
    ]
    # The group keeps defaults out of the configuration, where they would beat the params file.
    start = OpaqueFunction(function=_start, args=[launch_file, fixed])
    return LaunchDescription([GroupAction(arguments), start])


def _start(context: LaunchContext, launch_file: str, fixed: dict[str, str]) -> list[Action]:
    launch.logging.get_logger("ocorg").addFilter(_format_now)  # and gives it launch's handlers
    inclusion = inspect_inclusion(context, launch_file)
    until_exit = contextlib.ExitStack()
    atexit.register(until_exit.close)
    folder = until_exit.enter_context(run_folder.run_folder())
    try:
        with _restoring_environment(), run_folder.warning_once(folder):
            limit_blas_threads()
            from ocorg_ros.launching.plan import plan_processes
            from ocorg_ros.launching.survey import surveyed
            from ocorg_ros.loop.setup import Setup

            setup = Setup(surveyed(launch_settings(inclusion, fixed), os.environ))
            remaps = context.launch_configurations.get("ros_remaps") or []
            processes = plan_processes(setup, folder, remaps)
            _claim(context, processes, setup.settings["record"])
            for note in setup.schedule.notes if setup.schedule else ():
                logging.getLogger("ocorg").info(note)
            environment = log_environment() | dds_environment() | {run_folder.VARIABLE: str(folder)}
    except OcorgError as error:
        if not inclusion.is_direct:  # launch then stops the other files' processes in order
            raise RuntimeError(f"ocorg: {error}") from None
        print(f"ocorg: {error}", file=sys.stderr)
        raise SystemExit(error.exit_status) from None
    # What SetParameter gave is in the settings already, checked and in its place in the order.
    actions = _actions(processes, environment)
    return [GroupAction([UnsetLaunchConfiguration("global_params"), *actions])]


def _format_now(record: logging.LogRecord) -> bool:
    """launch's formatter would drop the message's arguments."""
    record.msg, record.args = record.getMessage(), ()
    return True


@contextlib.contextmanager
def _restoring_environment() -> Iterator[None]:
    """Every process that the launch starts later would inherit a change."""
    before = dict(os.environ)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _claim(context: LaunchContext, processes: list[Process], record: str) -> None:
    """Two loops of one launch must share neither their topics nor their bag."""
    taken = context.get_locals_as_dict().get("ocorg_claims", set())
    domain, claims = os.environ.get("ROS_DOMAIN_ID", "0"), set()
    for process in processes:
        role = "feedback" if process.role == COMPOSED else process.role
        claims.add(node := (domain, process.namespace, role))
        if node in taken:
            raise InputError(
                f"Two loops are in the namespace {process.namespace}, and would share its command "
                "topic. Give each include its own `namespace`, or push one around it."
            )
        if process.role == "recorder":
            claims.add((domain, "", bag := os.path.abspath(record)))
            if any(bag == claim[2] for claim in taken):
                raise InputError(f"Two loops have record:={record}. Give each its own folder.")
    context.extend_globals({"ocorg_claims": taken | claims})


def _actions(processes: list[Process], environment: dict[str, str]) -> list[Action]:
    actions: dict[Action, Process] = {}
    exits: collections.Counter[Action] = collections.Counter()

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
        ends = actions[event.action].ends_run(event.returncode, exits[event.action])
        exits[event.action] += 1
        if context.is_shutdown or not ends:
            return []
        # Only this loop ends. The launch goes on if it has other processes.
        return [EmitEvent(event=ShutdownProcess(process_matcher=actions.__contains__))]

    for process in processes:
        options: dict[str, object] = {
            "output": "screen",
            "on_exit": on_exit,
            "additional_env": environment,
        }
        if process.settings_file is None:
            action = ExecuteProcess(cmd=process.program, name=process.role, **options)
            atexit.register(_interrupt, action)
        else:
            action = Node(
                executable=process.program[0],
                arguments=process.program[1:],
                exec_name=process.role,
                name=None if process.role == COMPOSED else process.role,  # or all would get it
                namespace=process.namespace,
                parameters=[process.settings_file],
                remappings=process.remappings,
                respawn=process.respawns,
                respawn_delay=RESPAWN_DELAY,
                **options,
            )
        actions[action] = process
    return list(actions)


def _interrupt(action: ExecuteProcess) -> None:
    """`ros2 bag` does not watch the launcher, as our own nodes do."""
    if action.return_code is None and (pid := (action.process_details or {}).get("pid")):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGINT)
