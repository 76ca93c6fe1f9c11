import threading

from datumgrid import progress


def test_a_silent_stage_still_shows_that_it_lives(monkeypatch):
    monkeypatch.setattr(progress, "_LONGEST_SILENCE_SECONDS", 0)
    heard, again = [], threading.Event()
    with progress.listening(lambda message, is_kept: (heard.append(message), is_kept or again.set())):
        progress.step("Solving")
        progress.say("Solved one")
        assert again.wait(60)
    assert heard[:3] == ["Solving", "Solved one", "Still solving"]
