import json

import numpy as np
import pytest
from typer.testing import CliRunner

from ioc.cli import app


@pytest.fixture
def log(tmp_path):
    error_ps = np.random.default_rng(0).normal(size=400)
    rows = [f"{n},{value},{20 + n / 100}" for n, value in enumerate(error_ps) if not 50 < n < 60]
    path = tmp_path / "run.csv"
    path.write_text("\n".join(["time_s,error_ps,temp $^$ (°C)", *rows]), encoding="utf-8")
    return path


def analyse(*arguments):
    return CliRunner().invoke(app, ["analyse", *map(str, arguments)], catch_exceptions=False)


def test_text_and_json_give_the_same_figures(log):
    figures = json.loads(analyse(log, "--json").stdout)
    assert figures["rms_ps"] == pytest.approx(1, rel=0.1)
    assert {1, 10, 100} <= {point["tau_s"] for point in figures["adev"]}
    text = analyse(log).stdout
    assert f"{figures['rms_ps']:.4g} ps" in text
    assert f"{figures['adev'][0]['value']:.3e}" in text
    assert "1, 9 s in all" in text


def test_the_plot_has_every_panel_and_names_stay_text(log, tmp_path):
    assert analyse(log, "--plot", tmp_path / "run.svg").exit_code == 0
    picture = (tmp_path / "run.svg").read_text("utf-8")
    for label in ("gap or invalid", "Allan", "Spectral density", "FWHM", "ps/K", "temp $^$"):
        assert label in picture


def test_three_equal_samples_give_strict_json_and_a_plot(log, tmp_path):
    log.write_text("time_s,error_ps\n0,1\n1,1\n2,1\n")
    result = analyse(log, "--json", "--plot", tmp_path / "run.png")
    assert json.loads(result.stdout, parse_constant=pytest.fail)["fwhm_ps"] is None
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--value", "nothing"], "run.csv:1: there is no column"),
        (["--unit", "V"], "choose from"),
        (["--frequency-hz", "nan"], "finite"),
        (["--from-s", "1000"], "it lasts 399 s"),
        (["--plot", "run.csv"], "must end in"),
        (["--plot", "absent/run.png"], "no folder"),
        (["--temperature-file", "absent.csv"], "absent.csv: cannot be read"),
    ],
)
def test_bad_input_exits_2_with_the_cause(log, arguments, cause):
    result = analyse(log, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
