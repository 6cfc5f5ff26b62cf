import contextlib
import tracemalloc

import pytest
from hypothesis import HealthCheck, settings


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes, exactly as given, under a name with a space and an accent."""

    def save(content, name="matrix.mtx", encoding="utf-8"):
        path = tmp_path / f"mon été {name}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def peak_of():
    """The most memory that a call allocates."""

    def peak_of(call, *arguments, raises=None, match=None):
        tracemalloc.start()
        try:
            with pytest.raises(raises, match=match) if raises else contextlib.nullcontext():
                call(*arguments)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return peak_of


@pytest.fixture
def seeded():
    """Settings for a property that draws the same examples in every run."""
    return settings(max_examples=120, derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
