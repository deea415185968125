"""Turns a simulated run into messages, and writes messages in each form that a bag can take."""

from __future__ import annotations

import functools
import sqlite3
from dataclasses import dataclass, replace

import numpy as np
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ocorg_ros.bags import read_run
from ocorg_ros.bags.loop_info import describe_loop
from ocorg_ros.config.settings import Settings
from ocorg_ros.loop.setup import Setup
from ocorg_ros.topics import Tag

JOINT_STATE, STRING = "sensor_msgs/msg/JointState", "std_msgs/msg/String"
MULTI_ARRAY = "std_msgs/msg/Float64MultiArray"
START, PERIOD, MS = 1_700_000_000 * 10**9, 10**8, 10**6
TYPES = get_typestore(Stores.ROS2_JAZZY)
_SERIALISED = {}


@dataclass(frozen=True)
class Message:
    """`sample` is the row of the run that it belongs to. `content` is a dict, a list or a text."""

    topic: str
    sample: int
    received: int
    stamp: int
    content: object
    tag: str = ""

    @property
    def kind(self):
        return {dict: JOINT_STATE, list: MULTI_ARRAY, str: STRING}[type(self.content)]

    @property
    def name(self):
        return self.topic if self.topic.startswith("/") else f"/ocorg/{self.topic}"

    def serialised(self, little_endian=True):
        content = tuple(self.content.items() if self.kind == JOINT_STATE else self.content)
        key = (self.kind, self.stamp, self.tag, content, little_endian)
        if key not in _SERIALISED:  # most tests change only a few messages of one run
            _SERIALISED[key] = self._serialise(little_endian)
        return _SERIALISED[key]

    def _serialise(self, little_endian):
        make = TYPES.types
        if self.kind == STRING:
            message = make[STRING](self.content)
        elif self.kind == MULTI_ARRAY:
            axis = make["std_msgs/msg/MultiArrayDimension"]("input", len(self.content), 1)
            layout = make["std_msgs/msg/MultiArrayLayout"]([axis], 0)
            message = make[MULTI_ARRAY](layout, np.array(self.content, float))
        else:
            stamp = make["builtin_interfaces/msg/Time"](*divmod(int(self.stamp), 10**9))
            header = make["std_msgs/msg/Header"](stamp, self.tag)
            values = np.array([*self.content.values()], float)
            message = make[JOINT_STATE](header, [*self.content], values, np.empty(0), np.empty(0))
        return bytes(TYPES.serialize_cdr(message, self.kind, little_endian=little_endian))


@functools.cache
def simulated(steps=80, **settings):
    """A run in which the cost and the reference change at every sample, and the governor acts."""
    setup = Setup({"steps": steps, "algorithm": "prev_opt", "compile": "never"} | settings)
    return setup, setup.simulate()


def messages_of(setup, trace, stamps=None, tagged=True, applied=True):
    """What the nodes would publish, in order."""
    plant = setup.plant
    yield Message("loop_info", -1, START - PERIOD, 0, describe_loop(setup, {}))
    for row, step in enumerate(trace.step.tolist()):
        stamp = START + step * PERIOD if stamps is None else int(stamps[row])
        at = START + step * PERIOD if stamps is None or abs(stamp - START) > 10**14 else stamp
        tag = str(Tag(step, f"a-{row + 1}", "d", trace.mode[row])) if tagged else ""
        x, u = named(plant.state_names, trace.measured[row]), named(plant.input_names, trace.u[row])
        v, sensors = named(plant.reference_names, trace.v[row]), setup.sensors
        outputs = named(sensors.outputs, trace.outputs[row])
        readings = {name: x[name] for name in sensors.states} | outputs
        readings |= named(sensors.disturbances, trace.disturbances[row])
        yield Message("state", row, at + MS // 10, stamp, readings)
        if (trace.x[row] != trace.measured[row]).any():
            truth = named(plant.state_names[: plant.declared], trace.x[row, : plant.declared])
            yield Message("true_state", row, at + MS, stamp, truth)
        answer = v if np.isfinite(trace.v[row]).all() else {}
        yield Message("governed_reference", row, at + 2 * MS, stamp, answer, tag)
        yield Message("command", row, at + 3 * MS, stamp, u, tag)
        if applied:
            estimated = named(plant.state_names, trace.estimated[row])
            parts = {"x": x, "v": v, "u": u, "estimated": estimated, "y": outputs}
            values = {f"{k}.{name}": part[name] for k, part in parts.items() for name in part}
            values |= {"latency": 0.004, "clipped": float(trace.clipped[row])}
            values |= named(trace.correction_names, trace.correction[row])
            yield Message("applied", row, at + 4 * MS, stamp, values, tag)
        p = named(plant.cost_names, trace.p[row])
        yield Message("cost_parameters", row, at + 5 * MS, stamp, p)
        for ahead in (0, 1) if row == 0 else (1,):
            if row + ahead < len(trace.r):
                r = named(plant.reference_names, trace.r[row + ahead])
                yield Message("desired_reference", row, at + 6 * MS, stamp + ahead * PERIOD, r)


def named(names, values):
    return dict(zip(names, values.tolist(), strict=True))


def changed(messages, topic, /, **changes):
    """Each change is a function of the message."""
    return [
        replace(item, **{key: change(item) for key, change in changes.items()})
        if topic in (item.topic, "*")
        else item
        for item in messages
    ]


def without(messages, topic, samples=None):
    return [
        item
        for item in messages
        if topic not in (item.topic, "*") or (samples is not None and item.sample not in samples)
    ]


def by_arrival(messages):
    return sorted(messages, key=lambda item: item.received)


def write_bag(folder, messages, storage="sqlite3", compression="none", little_endian=True):
    writer = Writer(folder, version=9, storage_plugin=StoragePlugin[storage.upper()])
    writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for item in messages:
            if (name := item.name) not in connections:
                connections[name] = writer.add_connection(name, item.kind, typestore=TYPES)
            writer.write(connections[name], int(item.received), item.serialised(little_endian))
    return folder


def write_mcap(path, messages, compression="none", chunked=True):
    """With the mcap library's writer, in small chunks, beside a topic that no one can parse."""
    with path.open("wb") as file:
        writer = McapWriter(file, 4096, CompressionType[compression.upper()], use_chunking=chunked)
        writer.start("ros2")
        alien = writer.register_schema("acme/msg/Blob", "ros2msg", b"not a definition {{{")
        channels = {"/blob": writer.register_channel("/blob", "cdr", alien)}
        for item in messages:
            if item.name not in channels:
                schema = writer.register_schema(item.kind, "ros2msg", b"")
                channels[item.name] = writer.register_channel(item.name, "cdr", schema)
            writer.add_message(channels[item.name], item.received, item.serialised(), item.received)
            writer.add_message(channels["/blob"], item.received, b"\xff", item.received)
        writer.finish()
    return path


def write_humble(path, messages, journal_mode="MEMORY"):
    """Humble's tables, which hold no definitions. Returns the open database."""
    database = sqlite3.connect(path)
    database.executescript(
        f"""PRAGMA journal_mode={journal_mode}; PRAGMA synchronous=OFF;
        CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT,
                            serialization_format TEXT, offered_qos_profiles TEXT);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,
                              data BLOB);
        INSERT INTO topics VALUES (0, '/blob', 'acme/msg/Blob', 'cdr', '');
        INSERT INTO messages VALUES (NULL, 0, 0, x'ff');"""
    )
    numbers = {}
    for item in messages:
        if item.name not in numbers:
            numbers[item.name] = len(numbers) + 1
            row = (len(numbers), item.name, item.kind)
            database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '')", row)
        row = (numbers[item.name], item.received, item.serialised())
        database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row)
    database.commit()
    return database


def read(path, **settings):
    return read_run(path, Settings(settings))[1]


def assert_same(found, trace, rows=None):
    """`found` has exactly these rows of `trace`; by default all."""
    rows = np.arange(len(trace.step)) if rows is None else np.array(rows)
    np.testing.assert_array_equal(found.step - found.step[0], rows - rows[0])
    for name in ("x", "measured", "u", "r", "v", "p", "clipped"):
        np.testing.assert_array_equal(getattr(found, name), getattr(trace, name)[rows], name)
    assert found.missing == rows[-1] - rows[0] + 1 - len(rows)
