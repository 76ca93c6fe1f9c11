"""Which proxy, if any, an address is reached through.

Requests reads the environment, since httpx takes no ranges in NO_PROXY. The libraries that read it for themselves,
Prefect's client and the bucket's, are handed that answer.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from urllib.parse import urlsplit

from requests.utils import get_environ_proxies, prepend_scheme_if_needed, select_proxy, should_bypass_proxies

_USERS_OWN = "DATUMGRID_NO_PROXY"  # keeps NO_PROXY as it was, for the processes that we start
_LOOPBACK = "127.0.0.1,127.0.0.0/8,localhost,::1"


def proxy_for(url: str) -> str | None:
    """Return the proxy for an address. This machine is always reached directly."""
    if should_bypass_proxies(url, _LOOPBACK):
        return None
    proxy = select_proxy(url, get_environ_proxies(url, os.environ.get(_USERS_OWN)))
    return prepend_scheme_if_needed(proxy, "http") if proxy else None


def environment_for(url: str) -> dict[str, str]:
    """Return the environment variables with which any library reaches this address as `proxy_for` says."""
    if proxy := proxy_for(url):
        values = {"no_proxy": _LOOPBACK, "http_proxy": proxy, "https_proxy": proxy, "all_proxy": proxy}
    else:
        values = {"no_proxy": f"*,{urlsplit(url).hostname}"}  # to some libraries, * stands only for names
    return values | {name.upper(): value for name, value in values.items()} | {_USERS_OWN: _users_own()}


def routed(url: str) -> AbstractContextManager[None]:
    """Set the proxy variables for this address while a block runs."""
    return _changed(environment_for(url))


def routed_as_the_user_set() -> AbstractContextManager[None]:
    """Put the user's own NO_PROXY back while a block runs, for a library that chooses its own addresses."""
    bypassed = ",".join(filter(None, [_users_own(), _LOOPBACK]))
    return _changed({"no_proxy": bypassed, "NO_PROXY": bypassed})


def _users_own() -> str:
    return os.environ.get(_USERS_OWN, os.environ.get("no_proxy") or os.environ.get("NO_PROXY", ""))


@contextmanager
def _changed(changes: dict[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        for name in changes:
            os.environ.pop(name, None)
        os.environ.update(before)
