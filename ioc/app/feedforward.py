"""What feed-forward needs from the IOC around it: its model files, and a thread for its fits."""

import asyncio
import json
from collections.abc import Callable, Iterator
from pathlib import Path

from ioc.config.faults import Problem
from ioc.control.drift import Fit, Model
from ioc.links import Link
from ioc.links.loop.feedforward import Commissioning
from ioc.links.signals import Refused
from ioc.text import TextError, read_text

MOST_BYTES = 2**20


class Fitter:
    """Runs fits beside the event loop, one at a time so that they leave it its share of the CPU."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

    def __call__(self, job: Callable[[], Fit], done: Callable[[Fit], None]) -> None:
        async def run() -> None:
            async with self._turn:
                done(await asyncio.to_thread(job))

        task = asyncio.create_task(run())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


def commissionings(link: Link) -> dict[str, Commissioning]:
    """By scope, of the far ends that have feed-forward."""
    ends = link.controller.far_ends.items()
    return {scope: end.feed_forward.commissioning for scope, end in ends if end.feed_forward}


def equip(link: Link, fitter: Fitter, config_path: Path | None) -> list[Problem]:
    """Returns what is wrong with the link's `feedforward_model`."""
    for each in commissionings(link).values():
        each.worker = fitter
    return list(_offer_models(link, config_path.parent if config_path else Path()))


def _offer_models(link: Link, folder: Path) -> Iterator[Problem]:
    ends = commissionings(link)
    for scope, name in link.settings.model_files().items():
        keys = ("links", link.name, "feedforward_model", *filter(None, [scope]))
        if scope in ends:
            if cause := _offer(ends[scope], folder, name):
                yield keys, cause
        elif scope in link.controller.far_ends:
            yield keys, "needs a thermometer under roles, or a name under sensors"
        else:
            yield keys, f"there is no such branch, only {', '.join(link.controller.far_ends)}"


def _offer(end: Commissioning, folder: Path, name: str) -> str | None:
    path = folder / name
    try:
        path = folder / Path(name).expanduser()
        end.offer(Model.from_json(json.loads(read_text(path, MOST_BYTES))))
    except json.JSONDecodeError as error:
        return f"{path}:{error.lineno}: {error.msg}; it should be a model from phaseref fit --out"
    except Refused as refusal:
        return f"{path} {refusal}; phaseref fit names an input with --input NAME=COLUMN"
    except (TextError, ValueError, RuntimeError) as error:  # the last: ~ of an unknown user
        return f"{path}: {error}"
    return None
