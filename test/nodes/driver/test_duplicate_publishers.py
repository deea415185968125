import pytest

pytest.importorskip("rclpy")

from ocorg_ros.nodes.driver.duplicates import DuplicatePublishers

ARM, GRIPPER = ("joint1", "joint2"), ("finger",)


def verdicts(publishers, layouts, is_shared=True, numbered=True):
    """Each layout comes at 2 Hz from a publisher of its own; the first restarts once."""
    duplicates, found = DuplicatePublishers(is_shared), []
    for tick in range(20):
        for index, layout in enumerate(layouts):
            number = (100 * index + tick) if tick < 10 or index else tick - 10
            duplicates.note(layout, layout is ARM, number if numbered else None, tick / 2)
        found.append(duplicates.exist(publishers, tick / 2))
    return found


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("is_shared", [True, False])
def test_a_gripper_is_no_rival_and_a_second_driver_is(is_shared, numbered):
    assert not any(verdicts(2, [ARM, GRIPPER], is_shared, numbered))
    assert verdicts(3, [ARM, GRIPPER, ARM], is_shared, numbered)[-1]


def test_a_silent_publisher_counts_only_on_the_loops_own_topic():
    assert not any(verdicts(2, [ARM]))
    assert verdicts(2, [ARM], is_shared=False)[-1]
