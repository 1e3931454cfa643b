"""Base's own test of Channel Access, against the running IOC. Run it by `make interop`."""

import os
import subprocess
import sys

import pytest

from tests.support.ca import Tools, client_environment, wait_until
from tests.support.ioc import ONE_LINK, RunningIoc, write_config
from tests.support.servers import BASE_IOC

# Its first section makes and cancels five million subscriptions, and cannot be left out. Base
# serves it by default: acctst then asks for a restart anyway, and gets our server.
WHOLE = bool(os.environ.get("PHASEREF_WHOLE_ACCTST"))


@pytest.mark.timeout(3600 if WHOLE else 900)
def test_acctst_passes(tmp_path):
    (tmp_path / "site").mkdir()
    (database := tmp_path / "site/test.db").write_text("record(ao, test)")
    (tmp_path / "quiet.acf").write_text("ASG(DEFAULT) { RULE(1, WRITE) }")  # a million puts follow
    keys = "templates: site\naccess_file: quiet.acf\n"
    ioc = RunningIoc(tmp_path, write_config(tmp_path, ONE_LINK + keys))
    environment, output = client_environment(ioc.port), tmp_path / "acctst.log"
    base = [sys.executable, "-c", BASE_IOC, database]
    first = ioc.start().process if WHOLE else subprocess.Popen(base, env=environment, stdin=-1)
    command = [Tools.path("acctst"), "test", "1", "2000"]
    with (
        output.open("w") as log,
        first,
        subprocess.Popen(command, env=environment, stdout=log, stderr=log) as acctst,
    ):
        try:
            wait_until(lambda: acctst.poll() or "Please force" in output.read_text(), 3600)
            first.kill()
            first.wait()
            with ioc:
                assert acctst.wait() == 0
        finally:
            first.kill()
            acctst.kill()
            print(output.read_text())
    assert "Test Complete" in output.read_text()
