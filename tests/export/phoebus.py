"""A model of what Phoebus 5.0.5 was seen to do with a page's controls. It runs the page's script.

docs/panels.md says how the real one was run. The script is Jython, written to be Python 3 too.
"""

import re
from types import SimpleNamespace
from xml.etree import ElementTree

YES, NO, OK = "Yes", "No", "OK"


class Pv:
    def __init__(self, name, changed):
        self._name, self._changed = name, changed
        self.value = "" if name.startswith("loc://") else None
        self.severity, self.read_only = "NONE", False
        self.puts, self.listeners = [], []

    def getName(self):
        return self._name

    def read(self):
        return None if self.value is None else self

    def getSeverity(self):
        return self.severity

    def isReadonly(self):
        return self.read_only

    def addListener(self, listener):
        self.listeners.append(listener)

    def write(self, value):
        if self.value is None:
            raise OSError("not connected")
        self.puts.append(value)
        self.post(value)

    def post(self, value):
        """A value from the IOC, or None when it is lost."""
        self.value = value
        for each in self.listeners:
            each.disconnected(self) if value is None else each.valueChanged(self, self)
        self._changed(self)


class Alert:
    """Enter presses the default button, which at first is Yes."""

    AlertType = SimpleNamespace(WARNING="warning", CONFIRMATION="confirmation")
    page = None

    def __init__(self, _kind, _content, *buttons):
        self._buttons, self._defaults = buttons, {YES: True, OK: True}
        self.setTitle = self.setResizable = lambda _: None
        self.getDialogPane = lambda: self

    def setHeaderText(self, text):
        self.page.dialogs.append(text)

    def lookupButton(self, name):
        return SimpleNamespace(
            setDefaultButton=lambda on: self._defaults.update({name: on}), requestFocus=lambda: None
        )

    def showAndWait(self):
        default = next(each for each in self._buttons if self._defaults.get(each))
        answer = self.page.answers.pop(0) if self.page.answers else default
        return SimpleNamespace(orElse=lambda _: answer() if callable(answer) else answer)


class Page:
    def __init__(self, text, **macros):
        for macro, value in macros.items():
            text = text.replace(f"$({macro})", value)
        self.display = ElementTree.XML(text)
        self.dialogs, self.answers, self.now_ms = [], [], 10**12
        self._pvs, self._queue, self._busy = {}, [], False
        self._widgets = {each.findtext("name"): each for each in self.display.iter("widget")}
        script = self.display.find("scripts/script")
        named = script.findall("pv_name")
        self._script_pvs = [self._pv(each.text) for each in named]
        self._triggers = [self._pv(each.text) for each in named if each.get("trigger") != "false"]
        self._code = re.sub(r"(?m)^from (java|org).*", "", script.findtext("text"))
        self._globals = self._java()
        assert script.get("check_connections") == "false"  # else one lost PV would stop them all
        self._later(self._run_script)

    def __getitem__(self, name):
        return self._pv(f"ca://{name}")

    def controls(self, name):
        return [e for e in self._widgets.values() if e.findtext("tooltip") == f"ca://{name}"]

    def is_enabled(self, name):
        return [each.findtext("enabled") != "false" for each in self.controls(name)]

    def field(self, name):
        """What a field shows once it has lost the focus, whatever was typed without Enter."""
        (entry,) = self.controls(name)
        return self._pv(entry.findtext("pv_name"))

    def enter(self, name, typed, *answers):
        return self._answering(answers, self.field(name), typed)

    def press(self, name, text, *answers):
        """A button, or an item of its menu. Phoebus writes the action's number as a float."""
        actions = (each for control in self.controls(name) for each in control.iter("action"))
        (action,) = (each for each in actions if each.findtext("description") == text)
        target, value = self._pv(action.findtext("pv_name")), float(action.findtext("value"))
        return self._answering(answers, target, str(value) if target.value == "" else value)

    def _answering(self, answers, pv, value):
        self.dialogs, self.answers = [], list(answers)
        pv.write(value)
        assert not self.answers
        return self.dialogs

    def _pv(self, name):
        assert name.startswith(("ca://", "loc://$(DID)"))  # or it depends on the site's default
        return self._pvs.setdefault(name, Pv(name, self._changed))

    def _changed(self, pv):
        if pv in self._triggers:
            self._later(self._run_script)

    def _later(self, job):
        self._queue.append(job)
        if not self._busy:
            self._busy = True
            while self._queue:
                self._queue.pop(0)()
            self._busy = False

    def _run_script(self):
        self._globals |= {"widget": self, "pvs": self._script_pvs}
        exec(self._code, self._globals)
        self._globals |= {"widget": None, "pvs": None}

    def _find(self, _, name):
        def set_property(key, value):
            self._widgets[name].find(key).text = str(value).lower()

        return SimpleNamespace(setPropertyValue=set_property)

    def _java(self):
        return {
            "Alarm": SimpleNamespace(alarmOf=lambda value: value),
            "Alert": type("Alert", (Alert,), {"page": self}),
            "ButtonType": SimpleNamespace(YES=YES, NO=NO, OK=OK),
            "FormatOption": SimpleNamespace(DEFAULT=0, STRING=6),
            "FormatOptionHandler": SimpleNamespace(format=lambda pv, *_: str(pv.value)),
            "Pattern": SimpleNamespace(matches=re.fullmatch),
            "Platform": SimpleNamespace(runLater=self._later),
            "RuntimePVListener": object,
            "ScriptUtil": SimpleNamespace(findWidgetByName=self._find),
            "System": SimpleNamespace(currentTimeMillis=lambda: self.now_ms),
            "Window": SimpleNamespace(getWindows=list),
        }
