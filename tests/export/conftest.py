import shutil

import pytest
from typer.testing import CliRunner

from ioc.app.assembly import Ioc
from ioc.cli import app
from ioc.export.catalogue import Catalogue
from ioc.package_data import TEMPLATES
from tests.support.ioc import ONE_LINK, write_config


@pytest.fixture(scope="session")
def demo():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("IOC_NAME", raising=False)
        return Catalogue(Ioc.load(None))


@pytest.fixture
def cli():
    def run(*arguments):
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)

    return run


@pytest.fixture
def site(tmp_path):
    """Writes a configuration whose templates are copies that have gone through `edit`."""

    def write(edit=lambda name, text: text, text=ONE_LINK):
        folder = shutil.copytree(TEMPLATES, tmp_path / "db", dirs_exist_ok=True)
        for path in folder.glob("*.template"):
            path.write_text(edit(path.stem, path.read_text()))
        return write_config(tmp_path, f"{text}templates: db\n")

    return write


@pytest.fixture
def amended(site):
    """Writes a configuration whose link template ends with some more text."""
    return lambda more: site(lambda name, text: text + more if name == "link" else text)
