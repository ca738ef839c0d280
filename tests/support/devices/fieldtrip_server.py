"""A FieldTrip buffer on loopback, written from the protocol and checked with its byte vectors."""

import socket
import struct
import threading
from contextlib import suppress

import numpy as np

TYPES = {np.dtype("<i2"): 6, np.dtype("<i4"): 7, np.dtype("<f4"): 9, np.dtype("<f8"): 10}


def names_chunk(names):
    return {1: b"".join(name.encode() + b"\0" for name in names)}


class BufferServer:
    def __init__(self, channels, rate_hz, chunks, dtype="<f4", port=0, capacity=600_000):
        self.rate_hz, self.chunks, self.capacity = rate_hz, chunks, capacity
        self.samples, self.events = np.empty((0, channels), dtype), []
        self.requests = []
        self._changed, self._connections = threading.Condition(), []
        self._listener = socket.create_server(("127.0.0.1", port))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def put(self, samples):
        with self._changed:
            self.samples = np.concatenate([self.samples, np.asarray(samples, self.samples.dtype)])
            self._changed.notify_all()

    def put_event(self, sample, kind, value):
        content = kind.encode() + struct.pack("<i", value)
        self.events.append(
            struct.pack("<IIIIiiiI", 0, len(kind), 7, 1, sample, 0, 0, len(content)) + content
        )

    def drop_clients(self):
        for connection in self._connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.drop_clients()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._connections.append(self._listener.accept()[0])
                threading.Thread(
                    target=self._serve, args=self._connections[-1:], daemon=True
                ).start()

    def _serve(self, connection):
        with suppress(OSError), connection:
            while len(start := connection.recv(8, socket.MSG_WAITALL)) == 8:
                _, command, size = struct.unpack("<HHI", start)
                payload = connection.recv(size, socket.MSG_WAITALL) if size else b""
                self.requests.append(start + payload)
                answer, content = self._answer(command, struct.unpack(f"<{size // 4}I", payload))
                connection.sendall(struct.pack("<HHI", 1, answer, len(content)) + content)

    def _answer(self, command, numbers):
        samples = self.samples
        count, width, kind = len(samples), samples.shape[1], TYPES[samples.dtype]
        if command == 0x201:
            chunks = b"".join(struct.pack("<II", key, len(c)) + c for key, c in self.chunks.items())
            return 0x204, struct.pack(
                "<IIIfII", width, count, len(self.events), self.rate_hz, kind, len(chunks)
            ) + chunks
        if command == 0x202 and count - self.capacity <= numbers[0] <= numbers[1] < count:
            block = samples[numbers[0] : numbers[1] + 1]
            return 0x204, struct.pack(
                "<IIII", width, len(block), kind, block.nbytes
            ) + block.tobytes()
        if command == 0x203 and len(self.events) - 100 <= numbers[0] <= numbers[1] < len(
            self.events
        ):
            return 0x204, b"".join(self.events[numbers[0] : numbers[1] + 1])
        if command == 0x402 and len(numbers) == 3:
            with self._changed:
                self._changed.wait_for(lambda: len(self.samples) > numbers[0], numbers[2] / 1000)
            return 0x404, struct.pack("<II", len(self.samples), len(self.events))
        return (0x405 if command == 0x402 else 0x205), b""
