"""The real `phaseref` command in a process of its own."""

import signal
import subprocess
import sys
import time
from pathlib import Path
from statistics import fmean

from tests.support.ca import Client, Tools, environment, free_port, wait_until

ROOT = Path(__file__).parents[2]
COMMAND = Path(sys.executable).with_name("phaseref")
ONE_LINK = 'prefix: "LAB:"\nlinks:\n  L1: {kind: wdm, backend: sim}\n'


def phaseref(*arguments, env=None, **options):
    """Run a command to its end."""
    return subprocess.run(
        [COMMAND, *map(str, arguments)],
        env=env or environment(free_port()),
        capture_output=True,
        text=True,
        timeout=200,
        **options,
    )


def write_config(folder, text=ONE_LINK):
    path = folder / "site.yaml"
    path.write_text(text, encoding="utf-8")
    return path


def site(folder, files, text=ONE_LINK):
    """Write a configuration, and these files into its templates folder."""
    for name, content in files.items():
        (folder / "site" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "site" / name).write_text(content)
    return write_config(folder, text + "templates: site\n")


class Process:
    """A command that serves until it is stopped. Its output goes to a file."""

    ready = ""

    def __init__(self, folder, arguments, env, command=COMMAND):
        self._folder, self._command, self.arguments, self.env = folder, command, arguments, env
        self.process = None

    def start(self):
        self._log_path = self._folder / f"{self.arguments[0]}-{time.monotonic_ns()}.log"
        with self._log_path.open("w") as log:
            self.process = subprocess.Popen(
                [self._command, *map(str, self.arguments)],
                env=self.env,
                cwd=self._folder,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        try:
            wait_until(lambda: self.ready in self.log or self.process.poll() is not None, 120)
            assert self.process.poll() is None, self.log
        except BaseException:
            self.kill()
            raise
        return self

    @property
    def log(self):
        return self._log_path.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        print(self.log)  # pytest shows it if the test has failed
        assert "Traceback" not in self.log


class Served:
    """PVs by their names after the prefix, through libca."""

    def __init__(self, port, prefix):
        self.port, self.prefix = port, prefix
        self.client, self.tools = Client(port), Tools(port)

    def get(self, name):
        return self.client.get(self.prefix + name)

    def read(self, name):
        return self.client.read(self.prefix + name)

    def put(self, name, value, timeout=120):
        self.client.put(self.prefix + name, value, timeout=timeout)

    def start_put(self, name, value):
        return self.client.start_put(self.prefix + name, value)

    def monitor(self, name):
        return self.client.monitor(self.prefix + name)

    def wait_for(self, name, wanted, timeout=90):
        return self.client.wait_for(self.prefix + name, wanted, timeout)

    def wait_for_severity(self, name, severity, timeout=60):
        wait_until(lambda: self.read(name).severity == severity, timeout, lambda: self.read(name))
        return self.read(name)


class RunningIoc(Process, Served):
    ready = "Serving on"

    def __init__(self, folder, *arguments, prefix="LAB:", variables=(), **options):
        Served.__init__(self, free_port(), prefix)
        self.state_dir = folder / "state"
        arguments = ["run", *arguments, "--state-dir", self.state_dir]
        env = environment(self.port) | dict(variables)
        Process.__init__(self, folder, arguments, env, **options)

    def start(self):
        self.client.close()
        super().start()
        self.client = Client(self.port)  # a new one finds a restarted server at once
        return self

    def __exit__(self, *details):
        self.client.close()
        super().__exit__(*details)

    def command(self, *arguments):
        """Run another `phaseref` command that is to find this IOC."""
        return phaseref(*arguments, env=self.env)

    def run_cycles(self, link, cycles):
        """Let the link's own time pass, however fast or slowly that runs."""
        start = self.get(f"{link}:Cycles")
        self.wait_for(f"{link}:Cycles", lambda now: now >= start + cycles)

    def mean(self, link, name, source=None):
        """The mean of a PV over twenty or more of the link's cycles."""
        values = []
        for _ in range(5):
            self.run_cycles(link, 4)
            values.append((source or self).get(f"{link}:{name}"))
        return fmean(values)
