"""Builds racks of real drivers for tests, and waits on them."""

import asyncio
import contextlib

import pytest

from drivers.roles import DeviceError, Need, Role
from drivers.visa import Instruments, RoleSettings, settings_model

RF_HZ = 100e6
PATIENT_S = 20.0  # a time-out that a healthy instrument never meets, however busy the host


def build(**entries):
    """Instruments from mappings as the configuration has them."""
    return Instruments(
        {
            name: settings_model(entry["driver"]).model_validate({"timeout_s": PATIENT_S, **entry})
            for name, entry in entries.items()
        }
    )


def fit(instruments, link="L1", **roles):
    """A rack from `name=(role or need, settings)`."""
    needs = {
        name: need if isinstance(need, Need) else Need(need, frequency_hz=RF_HZ)
        for name, (need, _) in roles.items()
    }
    settings = {name: RoleSettings.model_validate(entry) for name, (_, entry) in roles.items()}
    return instruments.rack(link, settings, needs)


@contextlib.asynccontextmanager
async def one_device(server, driver, role, settings=None, **role_settings):
    """Serves an emulator as the instrument `box`. Yields it in a role, and the instruments."""
    async with server:
        instruments = build(box={"driver": driver, "resource": server.resource, **(settings or {})})
        async with closing(instruments):
            rack = fit(instruments, it=(role, {"instrument": "box", **role_settings}))
            yield rack.devices["it"], instruments


@contextlib.asynccontextmanager
async def closing(instruments):
    try:
        yield instruments
    finally:
        await instruments.close()


@contextlib.asynccontextmanager
async def running(instruments):
    task = asyncio.create_task(instruments.run())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def eventually(operation):
    """The first result that an operation gives."""
    while True:
        try:
            return await operation()
        except DeviceError:
            await asyncio.sleep(0.02)


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


async def failure_of(awaitable):
    with pytest.raises(DeviceError) as caught:
        await awaitable
    return caught.value


def switch(*routes, selects_only=False):
    return Need(Role.SWITCH, routes=routes, selects_only=selects_only)
