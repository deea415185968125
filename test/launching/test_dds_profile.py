import os

import pytest

from ocorg_ros.process import dds_environment

VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"


@pytest.fixture(autouse=True)
def no_profile(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in (*VARIABLES, TRANSPORTS):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("where", [*VARIABLES, "folder"])
def test_a_users_own_profile_is_kept(where, monkeypatch, tmp_path):
    (profile,) = (value for name, value in dds_environment().items() if name in VARIABLES)
    assert os.path.isfile(profile)
    if where == "folder":
        (tmp_path / "DEFAULT_FASTDDS_PROFILES.xml").touch()
    else:
        monkeypatch.setenv(where, "own.xml")
    assert dds_environment() == {}


@pytest.mark.parametrize("distro", ["humble", "jazzy"])
def test_fast_dds_2_gets_the_profile_under_its_own_name(distro, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", distro)
    assert set(dds_environment()) == {"FASTRTPS_DEFAULT_PROFILES_FILE", TRANSPORTS}


def test_the_transport_is_udp_unless_the_user_chose_one(monkeypatch):
    assert dds_environment()[TRANSPORTS] == "UDPv4"
    monkeypatch.setenv(TRANSPORTS, "LARGE_DATA")
    assert dds_environment()[TRANSPORTS] == "LARGE_DATA"
