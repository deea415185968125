import pytest


@pytest.fixture(scope="session")
def fork_server(private_cache):
    pytest.importorskip("rclpy")
    from forking import Server
    from harness import base_environment

    server = Server(base_environment())
    yield server
    server.close()


@pytest.fixture
def ros(tmp_path, fork_server):
    """A private domain, with a probe in it. Whatever a test starts there is ended afterwards."""
    from harness import Domain

    with Domain(tmp_path, fork_server) as domain:
        yield domain


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """Describes a failed test's processes while they still run."""
    report = (yield).get_result()
    if report.failed and call.when != "teardown" and "ros" in item.funcargs:
        report.sections.append(("processes and statuses", item.funcargs["ros"].describe()))
