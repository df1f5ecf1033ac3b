"""The throughput of `bpdecode serve` beside the library's, on the same batches.

    pip install ".[serve]"
    python benchmarks/service.py [MODEL]

One client posts one batch at a time over loopback. Encoding the request is the client's work, and is left out.
"""

import argparse
import contextlib
import http.client
import json
import sys

import numpy as np
from _report import figure, hardware, print_table
from _server import running_service
from _workloads import MODEL_HELP, add_sampling_arguments, load
from calls import medians, unpacked

import bpdecode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", nargs="?", default="surface-d5", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("--batch", type=int, default=1000, help="shots a request; default: %(default)s")
    parser.add_argument("--threads", type=int, default=1, help="on both sides; default: %(default)s")
    parser.add_argument("--repeats", type=int, default=3, help="the median counts; default: %(default)s")
    add_sampling_arguments(parser, shots=4000)
    args = parser.parse_args()

    workload = load(args.model, args.shots, args.seed)
    decoder = bpdecode.Decoder.from_detector_error_model(workload.model, threads=args.threads)
    cuts = range(args.batch, len(workload.events), args.batch)
    packed = np.split(workload.events, cuts)
    as_b8 = [batch.tobytes() for batch in packed]
    as_json = [json.dumps({"shots": batch.tolist()}).encode() for batch in np.split(unpacked(workload), cuts)]

    with (
        running_service("--threads", args.threads) as (_, address),
        contextlib.closing(http.client.HTTPConnection(address)) as connection,
    ):

        def post(path: str, media_type: str, body: bytes) -> bytes:
            connection.close()  # the server drops one that has been idle while the library ran
            connection.request("POST", f"/v1/models{path}", body, {"Content-Type": media_type})
            reply = connection.getresponse()
            if reply.status >= 300:
                sys.exit(f"the service answered {reply.status}: {reply.read().decode()}")
            return reply.read()

        route = "/{id}/decode".format(**json.loads(post("", "text/plain", str(workload.model).encode())))
        served = json.loads(post(route, "application/json", as_json[0]))["predictions"]
        if served != decoder.decode_batch(packed[0], bit_packed_shots=True).tolist():
            sys.exit("the service and the library disagree")
        calls = {
            "library": lambda: [decoder.decode_batch(batch, bit_packed_shots=True) for batch in packed],
            "b8": lambda: [post(f"{route}?out_format=b8", "application/octet-stream", body) for body in as_b8],
            "JSON": lambda: [post(route, "application/json", body) for body in as_json],
            "library, soft": lambda: [decoder.decode_soft_batch(batch, bit_packed_shots=True) for batch in packed],
            "JSON, soft": lambda: [post(f"{route}?soft=true", "application/json", body) for body in as_json],
        }
        seconds = dict(zip(calls, medians(list(calls.values()), args.repeats), strict=True))

    def cells(name: str) -> list[str]:
        library = seconds["library, soft" if name.endswith("soft") else "library"]
        return [name, figure(len(workload.events) / seconds[name]), f"{library / seconds[name]:.0%}"]

    print_table(["Through", "Shots a second", "Share of the library's"], map(cells, calls))
    print(f"\n{workload.name}, batches of {args.batch:,}, threads: {args.threads}. Hardware: {hardware()}")


if __name__ == "__main__":
    main()
