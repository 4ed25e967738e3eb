"""Keep a process that runs the Bureau's code from contacting anything outside.

The releases ask a public DNS server for their own address, log to syslog and through `logger`, run
`aws`, and query the Spark UI, the cloud's metadata service, S3 and SQS. The guard works on what is
allowed, not on a list of those calls: sockets may reach loopback, where Spark's JVM listens, and
the only program that may start is Spark's launcher. It is a fence against the releases' habits,
not a sandbox for hostile code, and native libraries are outside it.
"""

import ipaddress
import logging
import logging.handlers
import os
import socket
import subprocess
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

LOOPBACK = "127.0.0.1"
DO_NOTHING = "true"
ALLOWED_PROGRAMS = frozenset({"spark-submit", DO_NOTHING})

# HTTP is refused even on loopback, where a proxy or the Spark UI may be listening.
REFUSED_EVENTS = frozenset(
    {"http.client.connect", "urllib.Request", "os.system", "syslog.openlog", "syslog.syslog"}
)
ADDRESS_EVENTS = frozenset({"socket.connect", "socket.sendto", "socket.sendmsg"})
LOOKUP_EVENTS = frozenset({"socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"})
PROGRAM_EVENTS = frozenset({"subprocess.Popen", "os.exec", "os.posix_spawn"})
WATCHED_EVENTS = REFUSED_EVENTS | ADDRESS_EVENTS | LOOKUP_EVENTS | PROGRAM_EVENTS


class OutsideContactError(PermissionError):
    """A refused call. It is an OSError, which code that can do without the network expects."""

    def __init__(self, target: object) -> None:
        super().__init__(f"dpcheck keeps the DAS from contacting or running {target}")


def install_guard() -> None:
    """Guard this process, and those that it forks, for good."""
    for name in ("connect", "connect_ex", "sendto"):
        setattr(socket.socket, name, _loopback_only(getattr(socket.socket, name)))
    _skip_logger_command()
    logging.handlers.SysLogHandler = _SilentSyslog  # type: ignore[misc]
    sys.addaudithook(_audit)


def _is_loopback(host: object) -> bool:
    if isinstance(host, bytes):
        host = host.decode(errors="replace")
    try:
        return host == "localhost" or ipaddress.ip_address(str(host)).is_loopback
    except ValueError:
        return False


def _check_address(address: object) -> None:
    if not (isinstance(address, tuple) and _is_loopback(address[0])):
        raise OutsideContactError(address)


def _loopback_only(method: Callable[..., Any]) -> Callable[..., Any]:
    """Check before the socket layer does: it looks a host's name up before it audits the call."""

    @wraps(method)
    def checked(self: socket.socket, *arguments: Any) -> Any:
        _check_address(arguments[-1])
        return method(self, *arguments)

    return checked


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in WATCHED_EVENTS:
        return
    if event in ADDRESS_EVENTS:
        if arguments[1] is not None:
            _check_address(arguments[1])
    elif event in LOOKUP_EVENTS:
        if arguments[0] is not None and not _is_loopback(arguments[0]):
            raise OutsideContactError(arguments[0])
    elif event in PROGRAM_EVENTS:
        if _program_name(arguments[0]) not in ALLOWED_PROGRAMS:
            raise OutsideContactError(arguments[0])
    else:
        raise OutsideContactError(event)


def _program_name(program: Any) -> str:
    return os.path.basename(os.fsdecode(program))


def _skip_logger_command() -> None:
    """Let `logger` succeed without running: the releases stop if it fails."""
    start: Callable[..., None] = subprocess.Popen.__init__

    @wraps(start)
    def start_unless_logger(self: Any, args: Any, *rest: Any, **options: Any) -> None:
        is_logger = isinstance(args, list | tuple) and _program_name(args[0]) == "logger"
        start(self, [DO_NOTHING] if is_logger else args, *rest, **options)

    subprocess.Popen.__init__ = start_unless_logger  # type: ignore[method-assign]


class _SilentSyslog(logging.handlers.SysLogHandler):
    """Has the constants that the releases read, opens no socket and drops every record."""

    def __init__(self, *_arguments: Any, **_options: Any) -> None:
        logging.Handler.__init__(self)

    def emit(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        logging.Handler.close(self)
