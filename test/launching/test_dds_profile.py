import os

import pytest

from ocorg_ros.process import dds_environment

VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")


@pytest.mark.parametrize("where", [*VARIABLES, "folder"])
def test_a_users_own_profile_is_kept(where, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    assert os.path.isfile(dds_environment()[VARIABLES[0]])
    if where == "folder":
        (tmp_path / "DEFAULT_FASTDDS_PROFILES.xml").touch()
    else:
        monkeypatch.setenv(where, "own.xml")
    assert dds_environment() == {}
