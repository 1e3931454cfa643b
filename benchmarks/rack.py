"""A rack of the least costly instruments, and the bare pyvisa script that the IOC is measured by.

python -m benchmarks.rack serve COUNT             prints the ports, meter and shifter in turn
python -m benchmarks.rack bare SECONDS PORT...    prints the CPU seconds of one link's cycle
"""

import math
import random
import select
import socket
import sys
import time

PERIOD_S = 0.1


class Fibre:
    """Both instruments of one link. The phase drifts, so that every cycle has a move to make."""

    def __init__(self):
        self.setting = 0.0

    def answer(self, line):
        if line == b"PH?":
            drift_deg = math.sin(time.monotonic() / 60)
            return b"%.5f\n" % (2 * (self.setting + drift_deg) + random.gauss(0, 0.01))
        if line.startswith(b"SET "):
            self.setting = float(line[4:])
            return b""
        if line == b"SET?":
            return b"%.5f\n" % self.setting
        return {b"*IDN?": b"phaseref,mock,1,1\n", b"SYST:ERR?": b'0,"No error"\n'}[line]


def serve(count):
    poller, listeners, peers = select.epoll(), {}, {}
    for fibre in (Fibre() for _ in range(count)):
        for listener in (socket.create_server(("127.0.0.1", 0)) for _ in range(2)):
            listeners[listener.fileno()] = listener, fibre
            poller.register(listener, select.EPOLLIN)
    poller.register(sys.stdin, select.EPOLLIN)
    print(*(listener.getsockname()[1] for listener, _ in listeners.values()), flush=True)
    while True:
        for number, _ in poller.poll():
            if number in listeners:
                listener, fibre = listeners[number]
                peer = listener.accept()[0]
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                peers[peer.fileno()] = peer, fibre
                poller.register(peer, select.EPOLLIN)
            elif number not in peers:  # whoever started us has gone
                return
            elif not _converse(*peers[number]):
                peers.pop(number)[0].close()


def _converse(peer, fibre):
    try:
        data = peer.recv(4096)
        if reply := b"".join(map(fibre.answer, data.splitlines())):
            peer.sendall(reply)
    except ConnectionError:
        return False
    return bool(data)


def bare(seconds, ports):
    """Every 0.1 s, for each link in turn: read the phase, write the setting, and read it back."""
    import pyvisa

    manager, opened = pyvisa.ResourceManager("@py"), []
    for port in ports:
        ends = {"read_termination": "\n", "write_termination": "\n"}
        resource = manager.open_resource(f"TCPIP0::127.0.0.1::{port}::SOCKET", **ends)
        peer = resource.visalib.sessions[resource.session].interface
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        opened.append(resource)
    links = [
        [meter, shifter, 0.0] for meter, shifter in zip(opened[::2], opened[1::2], strict=True)
    ]
    rounds, start_s, cpu_s = round(seconds / PERIOD_S), time.monotonic(), time.process_time()
    for done in range(1, rounds + 1):
        for link in links:
            meter, shifter, setting = link
            shifter.write(f"SET {setting - 0.125 * float(meter.query('PH?')):.5f}")
            link[2] = float(shifter.query("SET?"))
        time.sleep(max(0.0, start_s + done * PERIOD_S - time.monotonic()))
    print((time.process_time() - cpu_s) / rounds / len(links))


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve(int(sys.argv[2]))
    else:
        bare(float(sys.argv[2]), sys.argv[3:])
