"""The pages' view of the server is fresh, and costs no read for each click."""

import pickle
from datetime import timedelta
from types import SimpleNamespace

import pytest

from connector.desk import live
from connector.desk.seen import Packed
from connector.errors import ServerError
from tests import builders as b


@pytest.fixture
def world(monkeypatch):
    made = SimpleNamespace(now=b.at(0), reads=0, changed=None, is_down=False)

    def read():
        if made.is_down:
            raise ServerError("the server is away")
        made.reads += 1
        return Packed(pickle.dumps(made.reads), made.now, made.now)

    def after(seconds, *, tended=False):
        made.now += timedelta(seconds=seconds)
        if tended:
            made.view.tend()
            made.view._last.end.exception()
        return made.view

    monkeypatch.setattr(live, "now", lambda: made.now)
    store = SimpleNamespace(runs=SimpleNamespace(last_change=lambda: made.changed))
    made.view, made.after = live.LiveView(store, read), after
    return made


def test_it_is_never_older_than_a_minute_or_than_the_last_run(world):
    assert [world.after(seconds).get().seen for seconds in (0, 30, 29, 1, 1)] == [1, 1, 1, 2, 2]
    world.changed = world.now
    assert world.after(1).get().seen == 3


def test_what_an_action_has_read_spares_a_read(world):
    world.view.get()
    world.changed = world.now + timedelta(seconds=5)
    world.after(5).adopt(Packed(pickle.dumps("acted"), world.now, world.now))
    assert (world.view.get().seen, world.reads) == ("acted", 1)


def test_it_reads_ahead_only_while_somebody_looks(world):
    world.view.get()
    world.after(10, tended=True)
    world.after(25, tended=True)
    assert world.reads == 2
    world.after(16 * 60, tended=True)
    assert world.reads == 2


def test_while_the_server_is_away_the_last_sight_says_so(world):
    world.is_down = True
    with pytest.raises(ServerError):
        world.view.get()
    world.is_down = False
    world.view.get()
    world.is_down = True
    assert world.after(61).get()[1:] == (1, "the server is away")
    world.is_down = False
    assert world.after(11, tended=True).get()[1:] == (2, "")
