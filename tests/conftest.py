import pytest

from ooc_ilu.cli import main


@pytest.fixture
def command_line(capsys):
    """Runs a command line in this process, and gives its exit code, stdout and stderr."""

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run
