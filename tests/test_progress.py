import threading

from datumgrid import progress


def test_a_silent_stage_still_shows_that_it_lives(monkeypatch):
    monkeypatch.setattr(progress, "_LONGEST_SILENCE_SECONDS", 0)
    heard, again = [], threading.Event()
    with progress.listening(lambda message, is_step: (heard.append(message), is_step or again.set())):
        progress.step("Solving")
        assert again.wait(60)
    assert heard[:2] == ["Solving", "Still working, after: Solving"]
