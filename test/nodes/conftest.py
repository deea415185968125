import pytest


def pytest_collection_modifyitems(items):
    """Node tests run one at a time: each starts more processes than there are cores."""
    for item in items:
        if item.path.parent.name == "nodes":
            item.add_marker(pytest.mark.xdist_group("nodes"))


pytest_collection_modifyitems = pytest.hookimpl(tryfirst=True)(pytest_collection_modifyitems)


@pytest.fixture
def ros(tmp_path):
    """A private domain, with a probe in it. Whatever a test starts there is ended afterwards."""
    pytest.importorskip("rclpy")
    from harness import Domain

    with Domain(tmp_path) as domain:
        yield domain


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """Describes a failed test's processes while they still run."""
    report = (yield).get_result()
    if report.failed and call.when != "teardown" and "ros" in item.funcargs:
        report.sections.append(("processes and statuses", item.funcargs["ros"].describe()))
