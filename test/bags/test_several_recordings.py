"""Another file in the folder, or another run in the bag, is never added to the run."""

import json
import logging.handlers
import os
import re
import shutil
from dataclasses import replace

import pytest
from bag_forms import (
    PERIOD,
    START,
    assert_same,
    changed,
    messages_of,
    read,
    simulated,
    without,
    write_bag,
    write_humble,
    write_mcap,
)

from ocorg_ros.bags import read_run, writer
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError

pytestmark = pytest.mark.usefixtures("shared_setups")


@pytest.fixture
def messages():
    return list(messages_of(*simulated()))


def later(messages, samples, session="b"):
    return [
        replace(
            item,
            received=item.received + samples * PERIOD,
            stamp=item.stamp and item.stamp + samples * PERIOD,
            tag=item.tag.replace("ticket=a-", f"ticket={session}-"),
        )
        for item in messages
    ]


def listing(folder, *names):
    content = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
    (folder / "metadata.yaml").write_text(json.dumps(content))


@pytest.mark.parametrize("other", ["run_0.mcap", "run.db3", "run2.db3", "run_7.db3", "old_1.db3"])
def test_a_file_that_the_metadata_does_not_list_is_left_out(tmp_path, messages, monkeypatch, other):
    write_humble(tmp_path / "run_0.db3", messages).close()
    write_mcap(tmp_path / other, messages)
    listing(tmp_path, "run_0.db3")
    said = logging.handlers.BufferingHandler(100)
    monkeypatch.setattr(logging.getLogger("ocorg"), "handlers", [said])
    assert_same(read(tmp_path), simulated()[1])
    assert f"Leaving out {other}" in said.buffer[0].getMessage()


@pytest.mark.parametrize(
    "names", ["run1.db3 run2.db3", "run_0.db3 run_0.mcap", "run.db3 run_0.db3", "1.mcap 2.mcap"]
)
def test_without_metadata_the_user_chooses_the_file(tmp_path, messages, names):
    for name in names.split():
        write_mcap(tmp_path / name, messages[:30])
    with pytest.raises(InputError, match=f"several bags.*{names.replace(' ', ', ')}"):
        read(tmp_path)


@pytest.mark.parametrize("name", ["run_{0}.mcap", "{0}_run_2026_03_01-10_00_{0:02}.mcap"])
def test_parts_that_were_never_listed_count(tmp_path, messages, name):
    for index in range(12):
        write_mcap(tmp_path / name.format(index), messages[45 * index : 45 * (index + 1)])
    assert_same(read(tmp_path), simulated()[1])
    listing(tmp_path, name.format(0))
    assert_same(read(tmp_path), simulated()[1])


@pytest.mark.parametrize("form", [{}, {"applied": False}, {"applied": False, "tagged": False}])
@pytest.mark.parametrize(("shift", "session"), [(300, "b"), (300, "a"), (0, "b"), (0, "a")])
def test_two_runs_are_told_apart(tmp_path, form, shift, session):
    first, second = simulated(), simulated(steps=30, algorithm="ogd", cost="steps")
    both = [*messages_of(*first, **form), *later(messages_of(*second, **form), shift, session)]
    write_humble(path := tmp_path / "a.db3", both).close()
    with pytest.raises(InputError, match=r"(?s)2 run.*--run 1: 80 samples from 2023.*--run 2: 30"):
        read(path)
    for number, (setup, trace) in enumerate((first, second), 1):
        found = read_run(path, Settings(), number)
        assert found[0].settings["algorithm"] == setup.settings["algorithm"]
        assert_same(found[1], trace)


def test_the_command_chooses_a_run(tmp_path, messages, ocorg):
    write_humble(tmp_path / "run_1.db3", messages).close()
    write_humble(tmp_path / "run_2.db3", without(later(messages, 200), "loop_info")).close()
    assert ocorg("analyze", tmp_path)[0] == 2
    for run, steps in (("2", 80), ("all", 160)):
        assert json.loads(ocorg("analyze", tmp_path, "--run", run, "--json")[1])["steps"] == steps
    assert "no run 3" in ocorg("analyze", tmp_path, "--run", 3)[2]


def test_a_restarted_feedback_and_a_repeated_description_stay_one_run(tmp_path, messages):
    def tag(item):
        return (
            re.sub(r"a-\d+", f"b-{item.sample - 49}", item.tag) if item.sample >= 50 else item.tag
        )

    messages = changed(messages, "*", tag=tag)
    for row in (20, 50):
        at = next(index for index, item in enumerate(messages) if item.sample == row)
        messages.insert(at, replace(messages[0], received=START + row * PERIOD))
    assert_same(read(write_bag(tmp_path / "bag", messages)), simulated()[1])


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "xztar"])
def test_an_archive_is_to_be_unpacked(tmp_path, messages, ocorg, kind):
    bag = write_bag(tmp_path / "bag", messages[:9])
    archive = shutil.make_archive(tmp_path / "mail" / "bag", kind, bag)
    for path in (archive, tmp_path / "mail"):
        status, _, errors = ocorg("analyze", path)
        assert status == 2 and "Unpack" in errors


def test_the_recorders_file_has_the_name_that_reindex_seeks(tmp_path):
    bag = writer.open_writer(tmp_path / "trial.2")
    assert os.listdir(tmp_path / "trial.2") == ["trial.2_0.db3"]
    bag.close()
    assert "- trial.2_0.db3" in (tmp_path / "trial.2" / "metadata.yaml").read_text()


def test_an_old_rosbags_is_named(tmp_path, monkeypatch):
    (info := tmp_path / "rosbags-0.9.23.dist-info").mkdir()
    (info / "METADATA").write_text("Name: rosbags\nVersion: 0.9.23\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="pip install 'rosbags>="):
        writer.open_writer(tmp_path / "bag")
