"""A link on its plant in virtual time, with the few verbs that tests need."""

import json
from statistics import fmean

from ioc.app.simulation import Simulation
from ioc.links import Link, Mode, State, load_kind


class Rig:
    def __init__(self, kind, *, start=True, **keys):
        self.kind, self.keys = kind, keys
        self.simulation = Simulation.of(kind, **keys)
        self.clock, self.plant = self.simulation.clock, self.simulation.plant
        self.link, self.signals = self.simulation.link, self.simulation.signals
        if start:
            self.simulation.start()

    def __del__(self):
        if hasattr(self, "clock"):
            self.clock.close()

    def __getitem__(self, name):
        return self.signals[name].value

    def put(self, name, value=True):
        return self.signals[name].put(value)

    def run(self, duration_s):
        self.clock.run_for(duration_s)

    def until(self, condition, limit_s=120):
        assert self.clock.run_until(condition, limit_s), (self["state"], self["reason_detail"])

    def reach(self, state, limit_s=120):
        self.until(lambda: self["state"] is state, limit_s)
        return self

    def lock(self):
        return self.reach(State.LOCKED)

    def finish(self, work, limit_s=900):
        """Wait for a put's work, and raise what it failed with."""
        self.until(work.done, limit_s)
        work.result()

    def mean(self, read, duration_s=2.0):
        values = []
        for _ in range(20):
            self.run(duration_s / 20)
            values.append(read())
        return fmean(values)

    def true_delay_ps(self, duration_s=2.0):
        return self.mean(self.simulation.controls.true_delay_ps, duration_s)

    def restart(self, *, down_s=2.0, saved=None, **changed_keys):
        """Kill the link where it stands, and start a new one from its saved state on this plant."""
        saved = saved or json.loads(json.dumps(self.link.save(), allow_nan=False))
        self.clock.close()
        self.run(down_s)
        settings = type(self.link.settings)(
            **self.link.settings.model_dump(exclude_unset=True) | changed_keys
        )
        kind = load_kind(self.kind)
        self.link = Link(
            self.kind, kind, settings, self.plant.rack(), self.clock, settings.mode or Mode.RUN
        )
        self.link.restore(saved)
        self.link.signals.by_name.update(
            {name: signal for name, signal in self.signals.by_name.items() if "sim." in name}
        )
        self.signals = self.link.signals
        for task in self.link.tasks():
            self.clock.start(task)
