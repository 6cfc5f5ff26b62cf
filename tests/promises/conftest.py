import pytest

from ooc_ilu.store.folder import Store


@pytest.fixture
def grown(monkeypatch):
    """The plan's seal and the number of each level that is begun."""
    begun, grow = [], Store.grow_level

    def noting(store, number, plan):
        begun.append((plan.seal, number))
        return grow(store, number, plan)

    monkeypatch.setattr(Store, "grow_level", noting)
    return begun


@pytest.fixture
def interrupt_at(monkeypatch):
    """Arranges one Ctrl-C just before a level is begun."""

    def arrange(level):
        grow, pending = Store.grow_level, [level]

        def interrupting(store, number, plan):
            if number in pending:
                pending.clear()
                raise KeyboardInterrupt
            return grow(store, number, plan)

        monkeypatch.setattr(Store, "grow_level", interrupting)

    return arrange
