import pytest


@pytest.fixture
def here(tmp_path, monkeypatch, command_line):
    """The command line, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return command_line
