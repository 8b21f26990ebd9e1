import gc


def pytest_collection_finish():
    """The collector would walk all imported libraries and collected tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
