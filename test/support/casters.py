"""A scripted caster on loopback."""

import socket
import threading
from contextlib import suppress

ICY = b"ICY 200 OK\r\n"
TABLE = (
    b"CAS;caster.test;2101;test;none;0;DEU;50.0;8.0;0.0.0.0;0;none\r\n"
    + b"".join(
        b"STR;%s;x;%s;1077(1);2;GPS;net;DEU;%s;0;0;x;none;B;N;0;\r\n" % each
        for each in (
            (b"BERLIN", b"RTCM 3.3", b"52.5;13.4"),
            (b"MUNICH", b"RTCM3", b"48.1;11.6"),
            (b"MUNICH_CMR", b"CMR+", b"48.1;11.6"),
            (b"NOWHERE", b"RTCM 3.2", b"nan;"),
        )
    )
    + b"ENDSOURCETABLE\r\n"
)


def http(status=200, *headers):
    return "\r\n".join([f"HTTP/1.1 {status} x", *headers, "", ""]).encode()


def chunked(pieces):
    return b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in pieces)


class ScriptedCaster:
    """Gives each connection the next answer: bytes, or an iterable of them. The last one repeats.

    It then keeps the connection open, unless the answer ends with None.
    """

    def __init__(self, *answers, tls=None):
        self._answers, self._tls = list(answers), tls
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.received = []  # the bytes of each connection
        self._connections = []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in (self._server, *self._connections):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection = self._server.accept()[0]
                answer = self._answers.pop(0) if len(self._answers) > 1 else self._answers[0]
                threading.Thread(target=self._serve, args=(connection, answer), daemon=True).start()

    def _serve(self, connection, answer):
        heard = bytearray()
        self.received.append(heard)
        with suppress(OSError), connection:
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_side=True)
            self._connections.append(connection)
            while b"\r\n\r\n" not in heard and (data := connection.recv(4096)):
                heard += data
            for piece in [answer] if isinstance(answer, bytes) else answer:
                if piece is None:
                    return
                connection.sendall(piece)
            while data := connection.recv(4096):
                heard += data
