import subprocess
import sys

import pytest

from tests.support.broker import free_port
from tests.support.daemons import until


@pytest.fixture
def serve(site, column):
    """Starts a server, and gives its endpoint once it listens."""
    started = []

    def start(more="", address=None, model=column.model):
        port, log = free_port(), site.folder / f"opcua-{len(started)}.log"
        site.configure(
            {"butane": model}, more=f'[opcua]\nlisten = "127.0.0.1:{port}"\n{more}', address=address
        )
        with log.open("w") as file:
            command = [sys.executable, "-m", "frscn_stream", "opcua", site.pipeline]
            started.append(subprocess.Popen(command, stderr=file))
        until(lambda: "serving" in log.read_text() or started[-1].poll() is not None, "the server")
        assert started[-1].poll() is None, log.read_text()
        return f"opc.tcp://127.0.0.1:{port}"

    yield start
    for process in started:
        process.terminate()
        assert process.wait(30) == 0
