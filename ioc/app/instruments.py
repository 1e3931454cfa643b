"""An instrument's health as signals, for db/instrument.template."""

from drivers.visa import Health, Instruments
from ioc.links.signals import Quality, Signal, Signals


def instrument_signals(instruments: Instruments, name: str) -> Signals:
    signals = Signals()
    connected: Signal[bool] = signals.value("connected")
    identity: Signal[str] = signals.value("identity")
    latency_ms: Signal[float] = signals.value("latency_ms")
    errors: Signal[int] = signals.value("errors")
    last_error: Signal[str] = signals.value("last_error")

    def show(health: Health) -> None:
        errors.update(health.errors)
        last_error.update(health.last_error)
        if health.connected and health.latency_s is not None:
            identity.update(health.identity)
            latency_ms.update(1000 * health.latency_s)
        else:
            quality = Quality[health.outage.name] if health.outage else Quality.UNDEFINED
            identity.invalidate(quality)
            latency_ms.invalidate(quality)
        connected.update(health.connected)  # last, so that its watchers find the rest in place

    show(instruments.health(name))
    instruments.watch(name, show)
    return signals
