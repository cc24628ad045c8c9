from threading import Event

from carpgis.base.ledger import Ledger


def test_jobs_side_by_side_are_recorded_in_their_order_whichever_ends_first(monkeypatch):
    monkeypatch.setattr("carpgis.base.parallel.usable_cores", lambda: 2)
    second_is_done = Event()

    def first(own):
        assert second_is_done.wait(10)
        own.note("fact", "first")
        own.note("fact", "both")
        return 1

    def second(own):
        own.note("fact", "both")
        own.caution("second")
        own.exclude("rivers", [7], "dry")
        second_is_done.set()
        return 2

    ledger = Ledger()
    assert ledger.side_by_side(first, second) == [1, 2]
    assert [note.text for note in ledger.notes] == ["first", "both", "second"]
    assert ledger.exclusions == [("rivers", "7", "dry")]
