import pytest

from ooc_ilu.em.products.fast import FastProduct


@pytest.fixture
def products(monkeypatch):
    counts = []
    multiply = FastProduct._matmat
    monkeypatch.setattr(FastProduct, "_matmat", lambda A, X: counts.append(X.shape[1]) or multiply(A, X))
    return counts


@pytest.fixture
def here(tmp_path, monkeypatch, command_line):
    """The command line, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return command_line
