import pytest

pytest.register_assert_rewrite("tests.plugins.support")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mosaic.xstt"
