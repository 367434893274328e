"""Put a service on a port."""

import gc
import socket
import sys

import numpy as np
import uvicorn

from netsim.core.errors import InputError
from netsim.server.service import Service
from netsim.server.settings import Access
from netsim.server.web.app import make_app
from netsim.server.web.osrm.lines import encoded, simplified

_SWITCH_S = 0.0001


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    """A listening socket and its URL. Port 0 takes any that is free."""
    is_v6 = ":" in host
    try:
        family = socket.AF_INET6 if is_v6 else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InputError(
            f"Cannot listen on {host}, port {port}: {reason}. Choose another --port or --host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener, f"http://{f'[{host}]' if is_v6 else host}:{listener.getsockname()[1]}"


def http_server(service: Service, access: Access) -> uvicorn.Server:
    # There is no access log, since a route's URL says where someone is going.
    config = uvicorn.Config(
        make_app(service, access),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        lifespan="off",
        timeout_graceful_shutdown=5,
    )
    return uvicorn.Server(config)


def serve(service: Service, access: Access, listener: socket.socket) -> None:
    """Run the cycle and answer requests until the process is interrupted."""
    server = http_server(service, access)
    encoded(simplified(np.zeros((2, 2))), 5)  # Or the first route would wait for the compiler.
    # A route gives up the interpreter's lock at each kernel. By default it would then wait 5 ms
    # to get it back from a running cycle.
    sys.setswitchinterval(_SWITCH_S)
    gc.collect()
    gc.freeze()  # A full collection would stall all requests to scan the compiler's objects.
    with service.running():
        server.run([listener])
