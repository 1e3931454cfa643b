import os

from ioc.export import viewer


def test_panel_says_when_there_is_no_display(cli, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("sys.platform", "linux")
    result = cli("panel")
    assert (result.exit_code, result.stderr[:19]) == (1, "There is no display")


def test_panel_says_when_qt_is_not_installed(cli, monkeypatch):
    monkeypatch.setattr(viewer, "find_spec", lambda _: None)
    result = cli("panel")
    assert result.exit_code == 1
    assert "gui extra" in result.stderr


def test_a_missing_system_library_is_named_with_its_package(tmp_path):
    error = "libEGL.so.1: cannot open shared object file: No such file or directory"
    (tmp_path / "PySide6.py").write_text(f"raise ImportError({error!r})")
    environ = os.environ | {"PYTHONPATH": str(tmp_path), "QT_QPA_PLATFORM": "offscreen"}
    message = viewer.what_is_missing(environ)
    assert "needs the library libEGL.so.1" in message
    assert "apt-get install libegl1" in message
