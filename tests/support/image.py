"""The Dockerfile's steps and its containers' commands, run without a container engine.

Every absolute path in them is moved under a scratch folder. This machine's Python stands in for
the base image's. Under root, commands run as the image's user, who can write only what the
Dockerfile gives away. Under any other user, the rest is made read-only instead.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from string import Template

from dockerfile_parse import DockerfileParser

from tests.support.ca import environment, wait_until
from tests.support.ioc import ROOT

IS_ROOT = os.geteuid() == 0
SYSTEM_PATH = "/usr/bin:/bin"
_FOR_RUN_TIME = ("LABEL", "ENV", "USER", "VOLUME", "EXPOSE", "HEALTHCHECK", "ENTRYPOINT", "CMD")
_ABSOLUTE = re.compile(r"(?<![^\s=])/(?=\w)")


def instructions():
    """Return the Dockerfile as pairs, such as ("USER", "10001:10001")."""
    steps = DockerfileParser(str(ROOT)).structure
    return [(s["instruction"], s["value"]) for s in steps if s["instruction"] != "COMMENT"]


def last(instruction):
    return [value for name, value in instructions() if name == instruction][-1]


def variables():
    return dict(word.split("=", 1) for word in shlex.split(last("ENV")))


def context():
    """Return what .dockerignore lets through. It must be a list of exceptions to `*`."""
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    everything, *allowed, caches = [line for line in lines if not line.startswith("#")]
    assert (everything, caches) == ("*", "**/__pycache__")
    assert all(line.startswith("!") for line in allowed)
    return [line[1:] for line in allowed]


def identity():
    """Return the options with which `subprocess` becomes the image's user."""
    user, group = map(int, last("USER").split(":"))
    return {"user": user, "group": group, "extra_groups": []} if IS_ROOT else {}


def find_python():
    """Return a Python that the image's user may run. This one may lie in root's home."""
    name = f"python{sys.version_info.major}.{sys.version_info.minor}"
    for python in (os.path.realpath(sys.executable), f"/usr/bin/{name}", f"/usr/local/bin/{name}"):
        with suppress(OSError, subprocess.CalledProcessError):
            subprocess.run([python, "-c", "import ssl, venv"], check=True, cwd="/", **identity())
            return python
    return None


class Image:
    def __init__(self, scratch, python):
        self.scratch, self.root = scratch, scratch / "root"
        self.stages = {}  # what each earlier stage left, by its name
        self._stage, self._folder = None, self.root
        self._tools = scratch / "tools"
        self._tools.mkdir()
        (self._tools / "python").symlink_to(python)
        (self._tools / "pip").write_text(
            f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m pip "$@"'
        )
        (self._tools / "pip").chmod(0o755)

    def path(self, inside):
        return self._folder / self.moved(inside)

    def moved(self, text):
        return _ABSOLUTE.sub(f"{self.root}/", text)

    def build(self):
        steps = {"FROM": self._begin, "WORKDIR": self._enter, "COPY": self._copy, "RUN": self._run}
        for instruction, value in instructions():
            if instruction not in _FOR_RUN_TIME:
                steps[instruction](value)
        # As no container may write bytecode, each would otherwise compile these again.
        modules = "ioc.app.emulation, ioc.app.remote, ioc.app.serving"
        self.shell(self.moved(f"/opt/phaseref/bin/python -c 'import {modules}'"))
        if not IS_ROOT:
            self.shell(f"chmod -R a-w {self.root} && chmod u+w {self.path(last('VOLUME'))}")
        self.path("/tmp").chmod(0o1777)

    def shell(self, command):
        """Run a step of the build. Only the modules that get imported are compiled, to save CPU."""
        env = os.environ | {"PATH": f"{self._tools}:{os.environ['PATH']}", "PIP_COMPILE": "0"}
        step = subprocess.run(
            command, shell=True, cwd=self._folder, env=env, umask=0o022, capture_output=True
        )
        assert step.returncode == 0, f"{command}\n{(step.stdout + step.stderr).decode()}"

    def lend_dependencies(self, venv):
        """Make another environment, with the image's packages apart from phaseref itself."""
        (ours,) = self.path("/opt/phaseref").glob("lib/*/site-packages")
        self.shell(f"python -m venv --without-pip {shlex.quote(str(venv))}")
        (theirs,) = venv.glob("lib/*/site-packages")
        (record,) = ours.glob("phaseref-*/RECORD")
        own = {line.split("/")[0] for line in record.read_text().splitlines()}
        for entry in ours.iterdir():
            if entry.name not in own:
                (theirs / entry.name).symlink_to(entry)

    def mount(self, inside, files):
        """Add a folder of files that the image's user can only read."""
        folder, mode = self.path(inside), self.root.stat().st_mode
        self.root.chmod(0o755)
        folder.mkdir(exist_ok=True)
        self.root.chmod(mode)
        for name, text in files.items():
            folder.chmod(0o755)
            (folder / name).unlink(missing_ok=True)
            (folder / name).write_text(text)
            (folder / name).chmod(0o444)
        folder.chmod(0o555)

    def run(self, command, port, extra=()):
        """Run a command to its end, as a health check is run."""
        options = self._options(command, port, extra)
        return subprocess.run(**options, capture_output=True, text=True, timeout=200)

    @contextmanager
    def container(self, arguments, port, extra=(), ready="Serving on"):
        """Run the entry point on a new volume, and stop it as an engine does. Gives the volume."""
        command = [*json.loads(last("ENTRYPOINT")), *arguments]
        volume = self.scratch / f"volume-{port}"
        subprocess.run(["cp", "-a", self.path(last("VOLUME")), volume], check=True)
        options = self._options(command, port, extra)
        mount = str(self.path(last("VOLUME")))
        options["env"] = {k: v.replace(mount, str(volume)) for k, v in options["env"].items()}
        log = self.scratch / f"log-{port}"
        with (
            log.open("w") as file,
            subprocess.Popen(**options, stdout=file, stderr=file) as process,
        ):
            try:
                wait_until(lambda: ready in log.read_text() or process.poll() is not None, 120)
                assert process.poll() is None
                yield volume
                process.terminate()
                assert process.wait(60) == 0
            finally:
                process.kill()
                print(log.read_text())
        assert "Traceback" not in log.read_text()

    def _options(self, command, port, extra):
        """The image's variables and none of ours, except for those that keep it on loopback."""
        env = {
            name: Template(self.moved(value)).substitute(PATH=SYSTEM_PATH)
            for name, value in variables().items()
        }
        loopback = {k: v for k, v in environment(port).items() if k.startswith("EPICS_")}
        env |= dict(extra) | loopback
        return {"args": [*map(self.moved, command)], "env": env, "cwd": self.root, **identity()}

    def _begin(self, value):
        if self.root.exists():
            self.stages[self._stage] = self.root.rename(self.scratch / self._stage)
        self._stage, self._folder = value.partition(" AS ")[2], self.root
        self.root.mkdir()
        self.root.chmod(0o755)
        self.shell(self.moved("mkdir /tmp"))

    def _enter(self, value):
        self._folder = self.path(value)
        self._folder.mkdir(parents=True, exist_ok=True)

    def _copy(self, value):
        *sources, target = value.split()
        target = self.path(target)
        if sources[0].startswith("--from="):
            source = self.stages[sources[0].removeprefix("--from=")] / sources[1].lstrip("/")
            self.shell(f"mkdir -p {target.parent} && cp -al {source} {target}")
            return
        for name in context() if sources == ["."] else sources:
            assert name.split("/")[0] in context(), f".dockerignore leaves out {name}"
            if (ROOT / name).is_dir():
                caches = shutil.ignore_patterns("__pycache__")
                shutil.copytree(ROOT / name, target / name, ignore=caches)
            else:
                shutil.copy(ROOT / name, target)

    def _run(self, value):
        if not IS_ROOT:  # only root can give a file away
            value = value.replace(f"-o {last('USER').split(':')[0]}", "")
        self.shell(self.moved(value))
