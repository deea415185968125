import pytest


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
