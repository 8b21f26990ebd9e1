import gc

from tests.platforms import keep_wine_awake

keep_wine_awake()


def pytest_collection_finish():
    """The collector would walk all imported libraries and collected tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_make_parametrize_id(val):
    """A test's name goes into the environment, where Windows takes only 32,767 characters."""
    return f"{len(val)} bytes" if isinstance(val, bytes) and len(val) > 99 else None
