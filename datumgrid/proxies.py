"""Which proxy, if any, an address is reached through. HTTP libraries each read the environment in their own way."""

import ipaddress
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass, proxy_bypass_environment  # type: ignore[attr-defined]

from datumgrid.errors import InputError

_USERS_OWN = "DATUMGRID_NO_PROXY"  # keeps NO_PROXY as it was, for the processes that we start
_SCHEMES = "http", "https", "socks5", "socks5h"
_LOOPBACK = "127.0.0.1,localhost,::1"


def proxy_for(url: str) -> str | None:
    """Return the proxy for an address.

    This machine is always reached directly. NO_PROXY may hold names, name:port, addresses and CIDR ranges.
    """
    parts, proxies = urlsplit(url), getproxies()
    proxy, host = proxies.get(parts.scheme) or proxies.get("all"), parts.hostname or ""
    listed = os.environ.get(_USERS_OWN, proxies.get("no", "")).replace(",", " ").split()
    if not proxy or "*" in listed or _is_among(host, [*listed, "127.0.0.0/8", "::1"]):
        return None
    names = ",".join(["localhost", *(each.rpartition("://")[2].removeprefix("*") for each in listed)])
    if proxy_bypass_environment(parts.netloc.rpartition("@")[2], {"no": names}):
        return None
    if "no" not in proxies and proxy_bypass(host):  # by the settings of Windows or macOS
        return None
    scheme, _, rest = proxy.rpartition("://")
    scheme = {"": "http", "socks": "socks5"}.get(scheme.lower(), scheme.lower())
    if scheme not in _SCHEMES:
        raise InputError(f"A {scheme} proxy is set, which cannot be used. Set HTTPS_PROXY to an http or socks5 one.")
    return f"{scheme}://{rest}"


def _is_among(host: str, ranges: list[str]) -> bool:
    for each in ranges:
        with suppress(ValueError):
            if ipaddress.ip_address(host) in ipaddress.ip_network(each.strip("[]"), strict=False):
                return True
    return False


def environment_for(url: str) -> dict[str, str]:
    """Return the environment variables with which any library reaches this address as `proxy_for` says."""
    proxy = proxy_for(url)  # to some libraries, * stands only for names, so an address is listed too
    values = {"no_proxy": _LOOPBACK if proxy else f"*,{urlsplit(url).hostname}"} | dict.fromkeys(
        ("http_proxy", "https_proxy", "all_proxy") if proxy else (), proxy or ""
    )
    own = os.environ.get(_USERS_OWN, getproxies().get("no", ""))
    return values | {name.upper(): value for name, value in values.items()} | {_USERS_OWN: own}


@contextmanager
def routed(url: str) -> Iterator[None]:
    """Set the proxy variables for this address while the block runs."""
    before = dict(os.environ)
    os.environ.update(changes := environment_for(url))
    try:
        yield
    finally:
        for name in changes:
            os.environ.pop(name, None)
        os.environ.update(before)
