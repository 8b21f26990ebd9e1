import os

import pytest


@pytest.fixture
def path(tmp_path, monkeypatch):
    """For thousands of small files, whose fsync would take most of the time."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    return tmp_path / "clip.xstt"
