"""Follows the tutorials command by command, in an empty folder."""

import pytest
from manual import ROOT, blocks, commands

pytestmark = pytest.mark.untimed


def follow(ros, words, status=0):
    process = ros.fork("ocorg_ros", *words, cwd=ros.folder)
    assert process.wait() == status, process.log
    return process.output


@pytest.mark.thorough
def test_bring_your_own_plant(ros):
    (model,) = blocks("own-plant.md", "python")
    assert model == (ROOT / "examples/tanks.py").read_text()
    (ros.folder / "tanks.py").write_text(model)
    outputs = {words[0]: follow(ros, words) for words in commands("own-plant.md")}
    assert set(outputs) == {"simulate", "design", "verify", "run", "analyze"}
    assert "shrunk from" in outputs["design"] and "FAILED" not in outputs["verify"]
    assert outputs["analyze"] == outputs["run"] and "200 used, 0 missing" in outputs["run"]
    assert (ros.folder / "tanks.html").exists() and (ros.folder / "safe_sets.png").exists()


@pytest.mark.thorough
def test_commissioning(ros):
    page = "commissioning.md"
    for name, language in (("reactor.yaml", "yaml"), ("push.csv", "csv")):
        (ros.folder / name).write_text(*blocks(page, language))
    record, read, redesign, run = commands(page)
    follow(ros, record)
    suggestion = follow(ros, read)
    assert all(word in suggestion for word in redesign if word.startswith("robust."))
    assert "robust" in follow(ros, redesign)
    for shown, printed in zip(blocks(page, "text"), (suggestion, follow(ros, run)), strict=True):
        assert all(line in printed for line in shown.splitlines())
