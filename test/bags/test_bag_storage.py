"""One run, stored in every way that a recorder leaves it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zstandard
from bag_forms import (
    assert_same,
    messages_of,
    read,
    simulated,
    write_bag,
    write_humble,
    write_mcap,
)

from ocorg_ros.analysis import analyze
from ocorg_ros.errors import InputError

pytestmark = pytest.mark.usefixtures("shared_setups")


@pytest.fixture(scope="module")
def trace():
    return simulated()[1]


@pytest.fixture(scope="module")
def messages():
    return list(messages_of(*simulated()))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
@pytest.mark.parametrize("compression", ["none", "file", "message"])
def test_folder_bare_file_and_no_metadata(tmp_path, messages, trace, storage, compression):
    bag = write_bag(tmp_path / "bag", messages, storage, compression).rename(tmp_path / "50% ?#é")
    assert_same(read(bag), trace)
    assert_same(read(bag / "metadata.yaml"), trace)
    (bag / "metadata.yaml").write_text("rosbag2_bagfile_information: [cut")
    assert_same(read(bag), trace)
    (bag / "metadata.yaml").unlink()
    assert_same(read(bag), trace)
    assert_same(read(next(bag.iterdir())), trace)


def test_command_gives_the_simulations_regret(tmp_path, messages, ocorg):
    status, output, _ = ocorg("analyze", write_bag(tmp_path / "bag", messages), "--json")
    found, expected = json.loads(output), analyze(*simulated()).summary()
    assert (status, found["steps"], found["missing_steps"]) == (0, 80, 0)
    assert found["regret"] == pytest.approx(expected["regret"], abs=1e-9)
    assert found["modes"] == expected["modes"]
    assert found["step_time"]["median"] == 0.004


@pytest.mark.parametrize(
    ("compression", "chunked"), [("none", True), ("zstd", True), ("lz4", True), ("none", False)]
)
def test_mcap_whole_and_cut_off(tmp_path, messages, trace, compression, chunked):
    path = write_mcap(tmp_path / "a.mcap", messages, compression, chunked)
    assert_same(read(path), trace)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    found = read(path)
    assert 30 < len(found.step) < 80
    assert_same(found, trace, range(len(found.step)))


def test_damaged_chunk_costs_only_its_samples(tmp_path, messages, trace):
    path = write_mcap(tmp_path / "a.mcap", messages)
    content = bytearray(path.read_bytes())
    content[content.index(b"step=40 ") + 5] ^= 1
    path.write_bytes(content)
    found = read(path)
    assert 0 < found.missing < 10
    assert_same(found, trace, found.step)


def test_humble_and_big_endian(tmp_path, messages, trace):
    write_humble(tmp_path / "a.db3", messages).close()
    assert_same(read(tmp_path / "a.db3"), trace)
    assert_same(read(write_bag(tmp_path / "big", messages, little_endian=False)), trace)


def test_split_in_twelve(tmp_path, messages, trace, ocorg):
    names = [f"run_{index}.db3" for index in range(12)]
    for name, part in zip(names, np.array_split(np.array(messages), 12), strict=True):
        write_humble(tmp_path / name, part).close()
    assert_same(read(tmp_path), trace)
    listing = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
    (tmp_path / "metadata.yaml").write_text(json.dumps(listing))
    (tmp_path / "run_5.db3").unlink()
    (tmp_path / "run_11.db3").write_bytes(b"")
    found = read(tmp_path)
    assert found.missing >= 6
    assert_same(found, trace, found.step)
    status, _, errors = ocorg("analyze", tmp_path)
    assert status == 0 and "run_5.db3" in errors and "run_11.db3 is empty" in errors


@pytest.mark.parametrize(("mode", "ending"), [("WAL", "-wal"), ("DELETE", "-journal")])
def test_killed_writer_is_recovered_without_touching_the_bag(
    tmp_path, messages, trace, mode, ending
):
    (live := tmp_path / "live").mkdir()
    database = write_humble(live / "a.db3", messages, mode)
    database.execute("PRAGMA cache_size=1")  # so that the unfinished work reaches the file
    database.execute("UPDATE messages SET data = zeroblob(500)")
    bag = Path(shutil.copytree(live, tmp_path / "killed"))
    database.close()
    before = contents(bag)
    assert before[f"a.db3{ending}"]
    assert_same(read(bag), trace)
    assert contents(bag) == before


def test_cut_off_database_and_archive(tmp_path, messages, trace):
    write_humble(path := tmp_path / "a.db3", messages).close()
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) * 2 // 3])
    frames = [zstandard.compress(whole[at : at + 8192]) for at in range(0, len(whole), 8192)]
    (packed := tmp_path / "b.db3.zstd").write_bytes(b"".join(frames[:-2])[:-20])
    for found in (read(path), read(packed)):
        assert 30 < len(found.step) < 80
        assert_same(found, trace, range(len(found.step)))


@pytest.mark.parametrize("suffix", ["db3", "mcap"])
def test_random_damage_never_gives_a_traceback(tmp_path, messages, suffix):
    path, rng = tmp_path / f"a.{suffix}", np.random.default_rng(0)
    if suffix == "db3":
        write_humble(path, messages[:120]).close()
    else:
        write_mcap(path, messages[:120], chunked=False)
    whole, opened = np.frombuffer(path.read_bytes(), np.uint8), 0
    for _ in range(15):
        content = whole.copy()
        content[rng.integers(16, len(content), 10)] = rng.integers(0, 256, 10)
        path.write_bytes(content.tobytes())
        try:
            found = read(path)
        except InputError:
            continue
        opened += 1
        assert (np.diff(found.step) > 0).all()
    assert opened


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "is empty"), (b"time,q\n", "neither sqlite3 nor mcap"), (b"#ROSBAG V2.0\n", "ROS 1")],
)
def test_files_that_are_no_bag(tmp_path, ocorg, content, words):
    (tmp_path / "a.db3").write_bytes(content)
    status, _, errors = ocorg("analyze", tmp_path)
    assert status == 2 and words in errors


def test_folder_of_bags_lists_them(tmp_path, messages):
    write_bag(tmp_path / "monday", messages[:9])
    with pytest.raises(InputError, match="Choose one of: .*monday"):
        read(tmp_path)
    with pytest.raises(InputError, match="There is no bag"):
        read(tmp_path / "tuesday")


def test_bag_from_the_recorder_opens_whole():
    found = read(Path(__file__).parents[1] / "data" / "bag_v1")
    assert found.step.tolist() == list(range(30)) and not found.missing and not found.problems
    assert np.isfinite([*found.x.T, *found.u.T, *found.r.T, *found.v.T, found.step_time]).all()
    setup = simulated()[0]
    np.testing.assert_allclose(found.p, setup.schedule.at(found.step))
    np.testing.assert_allclose(found.x[1:], setup.plant.dynamics(found.x, found.u)[:-1])
