"""The cache of machine code cannot hurt, and the loop runs with any compiler or none."""

import os
import runpy
import shutil
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from compilers import wrapper

from ocorg_ros.cache import cache_folder
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.kernels import Library, Record, kernel
from ocorg_ros.symbolic.native import building, compiler, loading

GAIN = 2.0
GCC, PATH = shutil.which("gcc"), os.environ["PATH"]


@dataclass(eq=False)
class Counter(Record):
    values: np.ndarray
    calls: int = 0


@kernel
def scaled(value):
    return GAIN * value


@kernel
def answer(model, memory):
    memory.calls += 1
    return scaled(model.formula(memory.values)[0]) + model.OFFSET + len(memory.values)


@kernel
def calls(model, memory):
    return memory.calls


def library_of(slope=3.0, offset=0):
    formula = Formula("formula", lambda x: slope * x, [np.ones(1)])
    return Library({"formula": formula, "OFFSET": offset}, compiled=True)


def run(size=1, function=answer, **members):
    library = library_of(**members)
    return library.bind(function, Counter(np.ones(size)))(), library.compiled


@pytest.fixture(scope="module")
def gcc(tmp_path_factory):
    """A script that runs gcc once for each source and flags, and otherwise copies that result."""
    return f"""PATH="{PATH}"
        [ "$1" = --version ] && exec {GCC} "$@"
        made={tmp_path_factory.mktemp("gcc")}/$(echo "$@" | cat - kernels.c | md5sum | head -c 32)
        [ -e $made ] && exec cp $made kernels.so
        {GCC} "$@" && cp kernels.so $made"""


@pytest.fixture
def builds(tmp_path, monkeypatch, as_new_process, gcc):
    """An empty cache, and a function that counts the compiler's runs since its last call."""
    log = tmp_path / "log"
    script = f'[ "$1" = --version ] || echo >> {log}\n{gcc}'
    monkeypatch.setenv("CC", wrapper(tmp_path / "counting", script))
    monkeypatch.setenv("OCORG_CACHE", str(tmp_path / "cache"))
    building.working_compiler()

    def count():
        as_new_process()
        lines = len(log.read_text())
        log.write_text("")
        return lines

    count()
    return count


def stored():
    return sorted(cache_folder("kernels").iterdir())


def test_all_that_is_bound_takes_one_run_and_a_warm_start_not_even_a_translation(
    builds, monkeypatch
):
    for expected in (1, 0):
        library, memories = library_of(), [Counter(np.ones(1)), Counter(np.full(1, 2.0))]
        first, count = library.bind(answer, memories[0]), library.bind(calls, memories[0])
        library.build()
        monkeypatch.setattr(building, "translate", None)
        assert (first(), library.bind(answer, memories[1])(), count()) == (7, 13, 1)
        assert builds() == expected
    assert not any(path.stat().st_mode & 0o077 for path in [*stored(), cache_folder("kernels")])


def test_whatever_changes_the_code_changes_the_key(builds, monkeypatch, tmp_path):
    found = [run(), run(slope=4.0), run(offset=10), run(size=2)]
    monkeypatch.setitem(globals(), "GAIN", 5.0)
    assert [*found, run()] == [(value, True) for value in (7, 9, 17, 8, 16)] and builds() == 5
    for value in (1, 2):
        head = "from ocorg_ros.symbolic.kernels import kernel\n@kernel\ndef edited(model, memory):"
        (path := tmp_path / "edited.py").write_text(f"{head} return {value}{' ' * value}")
        assert run(function=runpy.run_path(str(path))["edited"]) == (value, True)


@pytest.mark.parametrize("change", ["flags", "compiler", "processor"])
def test_code_from_other_tools_is_not_used(builds, monkeypatch, change):
    run(), builds()
    if change == "flags":
        monkeypatch.setattr(compiler, "_FLAGS", compiler._FLAGS + " -O1")
    elif change == "compiler":
        os.utime(os.environ["CC"], (0, 0))
    else:
        monkeypatch.setattr(compiler, "_processor", lambda: ["another"])
    assert run() == (7, True) and builds() == 2  # the probe too


@pytest.mark.parametrize(
    "damage", ["zeroed", "cut", "empty", "swapped", "writable", "link", "pipe"]
)
def test_a_bad_file_is_built_again(builds, damage):
    run(), builds()
    contents = [path.read_bytes() for path in stored()]
    for path, content, other in zip(stored(), contents, contents[::-1], strict=True):
        zeroed = content[:4096] + bytes(4096) + content[8192:]
        bad = {"zeroed": zeroed, "cut": content[:5000], "empty": b"", "swapped": other}
        path.write_bytes(bad.get(damage, content))
        if damage == "writable":
            path.chmod(0o666)
        elif damage == "link":
            path.symlink_to(path.rename(path.parents[2] / path.name))
        elif damage == "pipe":
            path.unlink(), os.mkfifo(path)
    assert [run(), builds(), run(), builds()] == [(7, True), 2, (7, True), 0]


def test_another_users_files_are_not_loaded(builds, monkeypatch):
    run(), builds()
    folder, other = cache_folder("kernels"), os.geteuid() + 1
    monkeypatch.setattr(building.store, "cache_folder", lambda _: folder)
    monkeypatch.setattr(os, "geteuid", lambda: other)
    assert run() == (7, True) and builds() == 2


def test_a_folder_that_others_may_write_to_is_not_used(builds, tmp_path):
    (tmp_path / "cache").chmod(0o777)
    assert cache_folder("kernels") == tmp_path / "cache/kernels"  # what is in it is checked
    (tmp_path / "cache/kernels").chmod(0o777)
    assert tmp_path not in cache_folder("kernels").parents


def test_a_full_disk_costs_only_the_cache(builds, monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(building.store, "write_atomically", fail)
    assert [run(), builds(), run(), builds()] == [(7, True), 1, (7, True), 1]


def test_three_processes_start_at_once_with_a_read_only_home(tmp_path):
    (tmp_path / "home").touch()  # a file, since root may write to any folder
    environment = os.environ | {"OCORG_CACHE": "", "XDG_CACHE_HOME": "", "TMPDIR": str(tmp_path)}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": os.pathsep.join(sys.path)}
    script = (
        "from c_cases import Memory, extremes; from ocorg_ros.symbolic.kernels import Library;"
        "library, memory = Library({}, compiled=True), Memory(); memory.given[:] = 3, 7;"
        "library.bind(extremes, memory)(); assert library.compiled and memory.out[1] == 7"
    )
    command = [sys.executable, "-c", script]
    started = [subprocess.Popen(command, env=environment) for _ in range(3)]
    assert [process.wait() for process in started] == [0, 0, 0]
    assert [path.suffix for path in tmp_path.glob("ocorg-*/kernels/*")] == [".bin", ".bin"]


def test_code_loads_without_any_folder_that_may_run_it(builds, monkeypatch, caplog):
    def noexec(path, load=loading.ctypes.PyDLL):
        if not path.startswith("/proc/self/fd/"):
            raise OSError(f"{path}: failed to map segment from shared object")
        return load(path)

    with monkeypatch.context() as patch:
        patch.setattr(loading.ctypes, "PyDLL", noexec)
        assert run() == (7, True) and builds() == 1
        monkeypatch.delattr(os, "memfd_create")
        assert run() == (7, False) and "set TMPDIR" in caplog.text
    builds()
    assert run() == (7, True)  # from a temporary file


def test_without_a_compiler_python_runs_and_says_so_once(builds, monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC")
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert run() == run() == (7, False)
    (message,) = caplog.messages
    assert all(words in message for words in ("no C compiler", "times as long", "apt install"))


def test_ziglang_is_the_last_resort(builds, monkeypatch, tmp_path, caplog):
    (package := tmp_path / "ziglang").mkdir()
    (package / "__init__.py").touch()
    wrapper(package / "zig", f'[ "$1" = cc ] && shift && exec {os.environ["CC"]} "$@"')
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "ziglang", raising=False)
    monkeypatch.delenv("CC")
    assert building.working_compiler().name == "cc" and builds() == 0
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert run() == (7, True) and builds() == 2 and not caplog.messages


@pytest.mark.parametrize("script", [None, "echo 'fatal error: math.h' >&2; exit 1", "exit 0"])
def test_a_broken_cc_gives_way_to_the_next_compiler(builds, monkeypatch, tmp_path, caplog, script):
    monkeypatch.setenv("CC", wrapper(tmp_path / "broken", script) if script else "broken -O1")
    assert run() == (7, True)
    (message,) = caplog.messages
    assert message.startswith("Compiling with cc, since") and "broken" in message


def test_a_compiler_that_fails_later_leaves_the_kernels_their_memory(builds, tmp_path, caplog):
    library, memory = library_of(), Counter(np.ones(1))
    step = library.bind(answer, memory)
    assert step() == step() == 7 and library.compiled
    wrapper(tmp_path / "counting", "echo 'cc1: error: out of memory' >&2; exit 1")
    count = library.bind(calls, memory)
    assert (count(), step(), count(), library.compiled) == (2, 7, 3, False)
    assert "out of memory" in caplog.text
