from textwrap import dedent

import pytest

from ioc.config import ConfigError, load_config


@pytest.fixture
def load(tmp_path):
    def load(text, environ=None, encoding="utf-8", **options):
        path = tmp_path / "site.yaml"
        path.write_bytes(dedent(text).lstrip("\n").encode(encoding))
        return load_config(path, environ or {}, **options)

    return load


@pytest.fixture
def faults(load, tmp_path):
    """The lines of the refusal, without the folder."""

    def faults(text, **options):
        with pytest.raises(ConfigError) as refusal:
            load(text, **options)
        return str(refusal.value).replace(f"{tmp_path}/", "").split("\n")

    return faults
