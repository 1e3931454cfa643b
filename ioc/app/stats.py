"""The IOC's own health, under the names that iocStats gives it."""

import asyncio
import os
import platform
import resource
import time
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from ioc.links.signals import COUNTER_WRAP, Signal, Signals

TIME_FORMAT = "%m/%d/%Y %H:%M:%S"  # iocStats's
LOAD_PERIOD_S = 5
CHANGING = (
    *("heartbeat", "time", "uptime", "clients", "channels", "records", "faulted_links"),
    *("locked_links", "ioc_cpu_percent", "system_cpu_percent", "memory_used", "memory_free"),
    *("files_open", "files_free"),
)


class Stats:
    def __init__(self, signals: Signals, config_path: Path | None) -> None:
        self.starts = signals.value("starts", 1)
        self._changing: dict[str, Signal[Any]] = {name: signals.value(name) for name in CHANGING}
        self._process = psutil.Process()
        self._most_files = min(resource.getrlimit(resource.RLIMIT_NOFILE)[0] % 2**63, 2**31 - 1)
        for name, value in {
            "start_time": time.strftime(TIME_FORMAT),
            "host": platform.node(),
            "kernel": f"{platform.system()} {platform.release()} {platform.machine()}",
            "server": f"caproto {version('caproto')}",
            "version": version("phaseref"),
            "folder": str(Path(__file__).parents[2]),
            "config": str(config_path.absolute()) if config_path else "",
            "engineer": os.environ.get("ENGINEER", ""),
            "location": os.environ.get("LOCATION", ""),
            "process_id": os.getpid(),
            "parent_id": os.getppid(),
            "cpus": os.cpu_count() or 1,
            "memory_total": float(psutil.virtual_memory().total),
            "files_max": self._most_files,
        }.items():
            signals.value(name, value)

    async def run(self, counts: Callable[[], Mapping[str, int]]) -> None:
        started_s = time.monotonic()
        while True:
            beat = int(time.monotonic() - started_s)
            days, seconds = divmod(beat, 86400)
            uptime = f"{days} day{'s' * (days > 1)}, " * (days > 0)
            values: dict[str, Any] = {
                "heartbeat": beat % COUNTER_WRAP,
                "time": time.strftime(TIME_FORMAT),
                "uptime": uptime + time.strftime("%H:%M:%S", time.gmtime(seconds)),
                **counts(),
                **(self._load() if beat % LOAD_PERIOD_S == 0 else {}),
            }
            for name, value in values.items():
                self._changing[name].update(value)
            await asyncio.sleep(started_s + beat + 1.001 - time.monotonic())

    def _load(self) -> dict[str, float]:
        try:
            files = self._process.num_fds()
            return {
                "ioc_cpu_percent": self._process.cpu_percent(),
                "system_cpu_percent": psutil.cpu_percent(),
                "memory_used": self._process.memory_info().rss,
                "memory_free": psutil.virtual_memory().available,
                "files_open": files,
                "files_free": self._most_files - files,
            }
        except (OSError, psutil.Error):  # out of descriptors, for one
            return {"files_free": 0}
