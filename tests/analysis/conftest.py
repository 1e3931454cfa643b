import time

import pytest

from ioc.analysis.log import LogError, Options
from ioc.analysis.report import analyse_file


@pytest.fixture
def analyse(tmp_path):
    def analyse(text, encoding="utf-8", **options):
        path = tmp_path / "log"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return analyse_file(path, Options(**options)).figures

    return analyse


@pytest.fixture
def refusal(analyse, tmp_path):
    def refusal(text, **options):
        with pytest.raises(LogError) as error:
            analyse(text, **options)
        return str(error.value).removeprefix(f"{tmp_path}/")

    return refusal


@pytest.fixture
def in_zurich():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()
