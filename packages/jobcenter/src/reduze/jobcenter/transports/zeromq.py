"""Between processes, through sockets in a private folder or, with a key, over TCP."""

import os
import re
import shutil
import socket
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import zmq

from reduze.jobcenter.jobs import QueueError
from reduze.jobcenter.messages import CENTER, Gone, Message, decode, encode
from reduze.jobcenter.transports import Transport

_LOSSES = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
_KEY_HEADER = "jobcenter key 1"
# In milliseconds. ZeroMQ's own thread answers heartbeats, however busy the process is.
_HEARTBEAT, _SILENCE, _LINGER = 5_000, 60_000, 1_000


def _read_key(path: Path | None, create: bool) -> bytes:
    if path is None:
        raise QueueError("a run over the network needs a key file")
    try:
        if create and not path.exists():
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                file.write(f"{_KEY_HEADER}\n".encode() + zmq.curve_keypair()[1] + b"\n")
        header, secret = path.read_bytes().splitlines()
        if header.decode() != _KEY_HEADER or len(secret) != 40 or not zmq.curve_public(secret):
            raise ValueError
        if path.stat().st_mode & 0o077:
            raise QueueError(f"{path}: others can read this key; run chmod 600 on it")
    except QueueError:
        raise
    except OSError as error:
        raise QueueError(f"{path}: cannot use the key file ({error.strerror})") from None
    except (ValueError, zmq.ZMQError):
        raise QueueError(f"{path}: this is no key file; copy the one that the listening run made") from None
    return secret


def _host(address: str) -> str:
    if not (match := re.fullmatch(r"tcp://([\w.-]+):(\d{1,5})", address)) or match[1] == "0.0.0.0":
        raise QueueError(f"{address} is no address; write tcp://HOST:PORT, with a host that the workers can reach")
    try:
        return socket.gethostbyname(match[1])
    except OSError as error:
        raise QueueError(f"{address}: cannot find the host ({error.strerror})") from None


class _OnlyKey:
    """Without this check, CURVE would let in any client that knows the public key."""

    def __init__(self, public: bytes) -> None:
        self._public = public

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._public


class ZeroMq(Transport):
    """Each process listens at an endpoint, which is its address. The center's is also known as `CENTER`."""

    def __init__(self, endpoint: str, center: str | None, secret: bytes | None) -> None:
        self._secret = secret
        self._peers: dict[str, zmq.Socket[bytes]] = {}
        self._monitors: dict[Any, str] = {}
        with ExitStack() as stack:
            self._context = zmq.Context()
            self._context.max_sockets = 1 << 15
            stack.callback(self._context.destroy)
            self._inbox = self._context.socket(zmq.PULL)
            self._inbox.rcvhwm = 0
            if secret:
                from zmq.auth.thread import ThreadAuthenticator

                authenticator = ThreadAuthenticator(self._context)
                authenticator.start()
                stack.callback(authenticator.stop)
                authenticator.configure_curve_callback("*", _OnlyKey(zmq.curve_public(secret)))
                self._inbox.curve_secretkey, self._inbox.curve_server = secret, True
            try:
                self._inbox.bind(endpoint)
            except zmq.ZMQError as error:
                raise QueueError(f"cannot listen at {endpoint} ({error.strerror})") from None
            self._alarm, self._bell = map(stack.enter_context, socket.socketpair())
            self._resources = stack.pop_all()
        self.endpoint = self._inbox.getsockopt_string(zmq.LAST_ENDPOINT)
        self.address, self._center = self.endpoint if center else CENTER, center or self.endpoint
        self._bell.setblocking(False)
        self._poller = zmq.Poller()
        self._poller.register(self._inbox, zmq.POLLIN)
        self._poller.register(self._alarm.fileno(), zmq.POLLIN)

    @staticmethod
    def center(listen: str | None, key_file: Path | None) -> "ZeroMq":
        if listen:
            return ZeroMq(f"tcp://{_host(listen)}:{listen.rpartition(':')[2]}", None, _read_key(key_file, create=True))
        # The path of a socket has at most 107 bytes.
        folder = tempfile.mkdtemp(prefix="jobcenter-", dir=None if len(tempfile.gettempdir()) < 60 else "/tmp")
        transport = ZeroMq(f"ipc://{folder}/center", None, None)
        transport._resources.callback(shutil.rmtree, folder, ignore_errors=True)
        return transport

    @staticmethod
    def client(center: str, key_file: Path | None) -> "ZeroMq":
        if center.startswith("ipc://"):
            return ZeroMq(f"{center}-{os.urandom(6).hex()}", center, None)
        # Connecting a datagram socket sends nothing, and shows the interface that leads to the center.
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect((_host(center), 9))
            return ZeroMq(f"tcp://{probe.getsockname()[0]}:*", center, _read_key(key_file, create=False))

    def _connect(self, address: str) -> zmq.Socket[bytes]:
        peer = self._context.socket(zmq.PUSH)
        peer.sndhwm, peer.linger, peer.heartbeat_ivl, peer.heartbeat_timeout = (0, _LINGER, _HEARTBEAT, _SILENCE)
        if self._secret:
            peer.curve_secretkey = self._secret
            peer.curve_publickey = peer.curve_serverkey = zmq.curve_public(self._secret)
        monitor = peer.get_monitor_socket(_LOSSES, f"inproc://monitor-{os.urandom(8).hex()}")
        self._monitors[monitor] = address
        self._poller.register(monitor, zmq.POLLIN)
        peer.connect(self._center if address == CENTER else address)
        return peer

    def send(self, address: str, message: Message) -> None:
        if address not in self._peers:
            self._peers[address] = self._connect(address)
        # A dead peer takes nothing; its monitor says so.
        with suppress(zmq.Again):
            self._peers[address].send_multipart([self.address.encode(), *encode(message)], zmq.DONTWAIT, copy=False)

    def receive(self, timeout: float) -> tuple[str, Message] | None:
        ready = dict(self._poller.poll(max(1, round(1000 * timeout))))
        if self._alarm.fileno() in ready:
            self._alarm.recv(4096)
        lost = next((monitor for monitor in ready if monitor in self._monitors), None)
        # The last words of a peer come over another connection than the news of its end.
        if self._inbox in ready or (lost is not None and self._inbox.poll(20)):
            sender, head, body = self._inbox.recv_multipart()
            return sender.decode(), decode(head, body)
        if lost is None:
            return None
        address = self._monitors.pop(lost)
        self._poller.unregister(lost)
        peer = self._peers.pop(address)
        peer.disable_monitor()
        peer.close(0)
        lost.close(0)
        return address, Gone()

    def wake(self) -> None:
        with suppress(OSError):
            self._bell.send(b"!")

    def close(self) -> None:
        for peer in self._peers.values():
            peer.disable_monitor()
            peer.close(_LINGER if self.address != CENTER else 50)
        self._resources.close()
