"""Faults of PyDM 1.29 and pyqtgraph 0.14 that a form cannot avoid, mended for `phaseref panel`."""

import math
from typing import Any

import numpy as np
import pyqtgraph
from epics import ca
from pydm.data_plugins.epics_plugins.pyepics_plugin_component import Connection
from pydm.widgets.waveformplot import WaveformCurveItem

from ioc.export.panels import style


def apply() -> None:
    pyqtgraph.setConfigOption("foreground", style.MUTED)  # the axes' numbers are too pale
    pyqtgraph.AxisItem.logTickValues = _decades
    _hide_cut_numbers()
    _confirm_disconnections()
    _plot_single_points()
    WaveformCurveItem.yConnectionStateChanged = _hide_stale_curve


def _decades(_: Any, low: float, high: float, *__: Any) -> list[tuple[float | None, list[float]]]:
    """On a logarithmic axis of two decades or fewer, every minor tick would get a number."""
    powers = range(math.floor(low), math.ceil(high) + 1)
    digits = (1, 2, 5) if high - low < 1.5 else (1,)
    major = [power + math.log10(digit) for power in powers for digit in digits]
    return [(1.0, [tick for tick in major if low <= tick <= high])]


def _hide_stale_curve(curve: Any, connected: bool) -> None:
    """The trend of an IOC that has died would still seem to end now."""
    curve.setVisible(connected)


def _hide_cut_numbers() -> None:
    build = pyqtgraph.AxisItem.__init__

    def build_and_style(self: Any, *arguments: Any, **options: Any) -> None:
        build(self, *arguments, **options)
        self.style["hideOverlappingLabels"] = True

    pyqtgraph.AxisItem.__init__ = build_and_style


def _confirm_disconnections() -> None:
    """PyDM asks whether a new PV is connected, and then tells its widgets. If the PV connects in
    between, they show it as disconnected for ever. So ask again after each "no".
    """
    tell = Connection.send_connection_state

    def tell_and_check(self: Any, conn: bool | None = None, **_: object) -> None:
        tell(self, conn)
        if not conn and ca.isConnected(self.pv.chid):
            tell(self, True)

    Connection.send_connection_state = tell_and_check


def _plot_single_points() -> None:
    """pyepics gives a waveform of one element as a number, at which a plot raises an exception."""
    send = Connection.send_new_value

    def send_as_array(self: Any, value: Any = None, **details: Any) -> None:
        is_single = isinstance(value, float) and (details.get("nelm") or 1) > 1
        send(self, np.array([value]) if is_single else value, **details)

    Connection.send_new_value = send_as_array
