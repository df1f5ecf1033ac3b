"""Many streams through `bpdecode serve` while batches run, with one client killed. Needs Linux.

    pip install ".[serve]"
    python benchmarks/streaming_service.py

Each wave opens the streams afresh. Clients cut their shots into pushes of random lengths, and send some twice. One
more client is killed with half a push sent. The script fails if an answer differs from the library's, or if the service
keeps a stream, a request or a socket. Its memory and threads should level off after the first waves.
"""

import argparse
import http.client
import json
import multiprocessing
import os
import secrets
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.synchronize import Event
from typing import Any, NamedTuple

import numpy as np
from _memory import megabytes
from _report import figure, hardware, print_table
from _server import running_service
from _workloads import surface_circuit

import bpdecode

IDLE_SECONDS = 5
LONGEST_PUSH = 2400  # detectors
B8 = "application/octet-stream"


class Client(NamedTuple):
    address: str
    token: str

    def send(self, method: str, path: str, body: bytes = b"", media_type: str = B8, unsent: int = 0) -> Any:
        connection = http.client.HTTPConnection(self.address)
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": media_type}
        connection.request(method, path, body, headers | {"Content-Length": str(len(body) + unsent)})
        return connection

    def call(self, method: str, path: str, body: bytes = b"", media_type: str = B8) -> Any:
        connection = self.send(method, path, body, media_type)
        reply = connection.getresponse()
        text = reply.read()
        connection.close()
        if reply.status >= 300:
            raise RuntimeError(f"{method} {path} gave {reply.status}: {text.decode()}")
        return json.loads(text) if text else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--streams", type=int, default=32, help="default: %(default)s")
    parser.add_argument("--shots", type=int, default=4, help="in each stream; default: %(default)s")
    parser.add_argument("--rounds", type=int, default=500, help="default: %(default)s")
    parser.add_argument("--waves", type=int, default=5, help="default: %(default)s")
    args = parser.parse_args()

    long, short = surface_circuit(5, 0.002, args.rounds), surface_circuit(5, 0.002)
    streaming, whole = bpdecode.StreamDecoder.from_stim_circuit(long), bpdecode.Decoder.from_stim_circuit(short)
    batch = short.compile_detector_sampler(seed=0).sample(1000, bit_packed=True)
    batch_answer = whole.decode_batch(batch, bit_packed_shots=True).tolist()
    sampler, token, faults = long.compile_detector_sampler(seed=0), secrets.token_urlsafe(), []
    flags = "--threads", 1, "--max_idle_seconds", IDLE_SECONDS, "--max_streams", args.streams + 1
    with running_service(*flags, token=token) as (pid, address):
        client = Client(address, token)
        long_id, short_id = (
            client.call("POST", f"/v1/models?kind=circuit{query}", str(circuit).encode(), "text/plain")["id"]
            for circuit, query in ((long, "&window=auto"), (short, ""))
        )
        time.sleep(0.5)  # for the service to close that connection
        files_before = len(os.listdir(f"/proc/{pid}/fd"))

        def decode_batches(stop: threading.Event) -> list[bool]:
            route, agreed = f"/v1/models/{short_id}/decode", []
            while not stop.is_set():
                agreed.append(client.call("POST", route, batch.tobytes())["predictions"] == batch_answer)
            return agreed

        def wave(number: int) -> list[object]:
            events, stop = sampler.sample(args.streams * args.shots), threading.Event()
            expected = streaming.open(len(events))
            expected.push(events)
            doomed = stalled_client(client, long_id)
            with ThreadPoolExecutor(args.streams + 1) as pool:
                batches = pool.submit(decode_batches, stop)
                try:
                    parts = enumerate(np.split(events, args.streams), number * args.streams)
                    running = [pool.submit(stream_through, client, long_id, own, seed) for seed, own in parts]
                    time.sleep(0.3)
                    doomed.kill()
                    doomed.join()
                    answers, waits = (np.concatenate(own) for own in zip(*(r.result() for r in running), strict=True))
                finally:
                    stop.set()
            time.sleep(IDLE_SECONDS + 1)
            files, health = len(os.listdir(f"/proc/{pid}/fd")), client.call("GET", "/health")
            differing = [(answers != expected.finish()).any(axis=1).sum(), batches.result().count(False)]
            kept = [health["streams"], health["requests"], files - files_before]
            faults.extend(differing + kept)
            counts = [f"{differing[0]} of {len(events)}", f"{differing[1]} of {len(batches.result())}"]
            usage = [len(os.listdir(f"/proc/{pid}/task")), figure(megabytes("VmRSS", pid))]
            return [number + 1, *counts, figure(1000 * np.median(waits)), *kept, *usage]

        header = ["Wave", "Shots that differ", "Batches that differ", "Median ms a push"]
        header += ["Streams left", "Requests", "Sockets", "Threads", "MB"]
        print_table(header, map(wave, range(args.waves)))
    print(f"\n{args.streams} streams of {args.shots} shots and {args.rounds} rounds. Hardware: {hardware()}")
    if any(faults):
        sys.exit("an answer differed, or the service kept something")


def stream_through(client: Client, model: str, events: np.ndarray, seed: int) -> tuple[list[list[int]], list[float]]:
    """The predictions, and the seconds that each push took."""
    path = "/v1/streams/" + client.call("POST", f"/v1/models/{model}/streams?shots={len(events)}")["id"]
    rng, offset, waits = np.random.default_rng(seed), 0, []
    while (piece := events[:, offset : offset + rng.integers(1, LONGEST_PUSH)]).size:
        body = np.packbits(piece, axis=1, bitorder="little").tobytes()
        for _ in range(1 + (rng.random() < 0.2)):
            began = time.perf_counter()
            client.call("POST", f"{path}/push?offset={offset}&detectors={piece.shape[1]}", body)
            waits.append(time.perf_counter() - began)
        offset += piece.shape[1]
    predictions = client.call("POST", f"{path}/finish")["predictions"]
    client.call("DELETE", path)
    return predictions, waits


def stalled_client(client: Client, model: str) -> multiprocessing.process.BaseProcess:
    context = multiprocessing.get_context("spawn")
    stalled = context.Event()
    process = context.Process(target=stall_in_a_push, args=(client, model, stalled), daemon=True)
    process.start()
    if not stalled.wait(120):
        sys.exit("the client to be killed never reached its push")
    return process


def stall_in_a_push(client: Client, model: str, stalled: Event) -> None:
    path = "/v1/streams/" + client.call("POST", f"/v1/models/{model}/streams")["id"]
    client.call("POST", f"{path}/push?offset=0&detectors=80", bytes(10))
    _connection = client.send("POST", f"{path}/push?offset=80&detectors=80", bytes(5), unsent=5)
    stalled.set()
    time.sleep(120)


if __name__ == "__main__":
    main()
