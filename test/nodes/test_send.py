"""`ocorg send`, against a running loop."""

import pytest
from harness import await_more, tag, values


def test_a_running_loop_takes_targets_and_switches(ros):
    applied, desired = ros.listen("/left/applied"), ros.listen("/left/desired_reference")
    ros.run(
        "cost:=external", "namespace:=left", "topics.cost_parameters:=/prices", "composed:=true"
    )
    await_more(applied, 1)
    left = "namespace:=left"

    status, said = ros.send("c_target:=0.5", "hold:=true", left)
    assert status == 0 and "received c_target:=0.5" in said and "on hold" in said
    await_more(desired, 1, lambda message: values(message).get("p.c_target") == 0.5)
    await_more(applied, 1, lambda message: tag(message).hold)

    for word, cause in (("c_traget:=0.4", "Did you mean 'c_target'"), ("q:=-1", "[0, 10000]")):
        status, said = ros.send(word, "c_target:=0.3", "hold:=false", left)
        assert status == 2 and cause in said
    status, said = ros.send("c_target:=0.3", "--timeout", "1")
    assert status == 1 and "Nobody received it" in said
    assert values(await_more(desired, 2)[-1])["p.c_target"] == 0.5
    assert tag(applied[-1]).hold, "a refused command sends nothing"

    assert ros.send("enable:=false", left) == (0, "The loop stands by.\n")
    await_more(applied, 1, lambda message: tag(message).mode == "standby")


def test_a_loop_that_plays_a_schedule_takes_no_target(ros):
    ros.start_node("feedback")
    status, said = ros.send("q:=1")
    assert status == 2 and "cost:=external" in said


@pytest.mark.parametrize(
    "word, cause",
    [
        ("namespace:=left", "nothing to send"),
        ("hodl:=true", "Did you mean 'hold'"),
        ("hold:=maybe", "true, false"),
        ("q:=0,5", "decimal point"),
        ("q:=nan", "number"),
        ("q:=", "no value"),
        ("q=1", "q:=1"),
    ],
)
def test_mistakes_end_with_status_2(ocorg, word, cause):
    status, _, err = ocorg("send", word)
    assert status == 2 and cause in err
