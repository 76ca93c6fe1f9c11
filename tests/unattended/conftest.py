import pytest

from tests.servers import feed_server, webhook
from tests.support import edit, small_thailand


@pytest.fixture
def feed(tmp_path):
    with feed_server(tmp_path / "served") as feed:
        yield feed


@pytest.fixture
def hook():
    with webhook() as hook:
        yield hook


@pytest.fixture
def config(tmp_path, hook):
    """A small Thai project that sends its alerts to the webhook."""
    config = small_thailand(tmp_path, ["kriging_spherical"], spacing=1200)
    edit(config, "[run]", f'[run]\nnotify = ["{hook.url}"]')
    return config
