"""Streams through one real service with a token and tight limits, against the library's answers."""

import contextlib
import http.client
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import stim

import bpdecode

B8 = {"content-type": "application/octet-stream"}
# No error flips an odd detector.
BODY = "error(0.1) D0 L0\nerror(0.01) D0\nerror(0.05) D0 D2\ndetector D1\nshift_detectors 2"
MODEL = stim.DetectorErrorModel(f"repeat 99 {{\n{BODY}\n}}\ndetector D1")
LIMITS = "--max_streams 4 --max_idle_seconds 3 --max_stream_bytes 20000 --max_model_size 1000 --threads 1"


@pytest.fixture(scope="module")
def service(running_service, tmp_path_factory):
    path = tmp_path_factory.mktemp("streams") / "model.dem"
    MODEL.to_file(path)
    with running_service("--dem", path, "--window", 5, "--overlap", 3, *LIMITS.split(), token="key") as service:
        service.client.headers["authorization"] = "Bearer key"
        with opened(service) as path:  # loads the kernels, which may take longer than a stream can idle
            push(service, path, 0, np.ones((1, 200), bool))
        yield service


@pytest.fixture(scope="module")
def decoder():
    return bpdecode.StreamDecoder.from_detector_error_model(MODEL, window=5, overlap=3, threads=1)


def try_open(service, model=None, **query):
    return service.client.post(f"/v1/models/{model or service.log.split()[-1]}/streams", params=query)


@contextlib.contextmanager
def opened(service, model=None, **query):
    reply = try_open(service, model, **query)
    assert reply.status_code == 201, reply.text
    path = f"/v1/streams/{reply.json()['id']}"
    try:
        yield path
    finally:
        service.client.delete(path)


def push(service, path, offset, events):
    body, query = np.packbits(events, axis=1, bitorder="little"), {"offset": offset, "detectors": events.shape[1]}
    return service.client.post(f"{path}/push", params=query, content=body.tobytes(), headers=B8)


def refusal(reply):
    return f"{reply.status_code} {reply.json()['detail']}"


def test_streams_side_by_side_follow_the_library_though_every_push_is_sent_twice(service, decoder):
    events = MODEL.compile_sampler(seed=0).sample(24)[0]
    decoder.open().push(events[0], priors=0.1)  # loads the kernels before any stream can idle

    def run(seed):
        own, mine = events[8 * seed :][:8], decoder.open(8)
        cuts = np.unique(np.random.default_rng(seed).integers(1, 200, 6)).tolist()
        with opened(service, shots=8) as path, ThreadPoolExecutor(2) as twice:
            for offset, piece in zip([0, *cuts], np.hsplit(own, cuts), strict=True):
                mine.push(piece)
                replies = [twice.submit(push, service, path, offset, piece) for _ in range(2)]
                expected = {"received": mine.received, "committed": mine.committed, "flips": mine.flips.tolist()}
                for reply in [*(reply.result() for reply in replies), service.client.get(path)]:
                    assert reply.json().items() >= expected.items()
            for _ in range(2):
                assert service.client.post(f"{path}/finish").json() == {"predictions": mine.finish().tolist()}
        assert service.client.get(path).status_code == 404

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, range(3)))


def test_soft_output_and_priors_follow_the_library(service, decoder):
    events = MODEL.compile_sampler(seed=1).sample(2)[0].astype(int)
    priors, mine = np.random.default_rng(0).uniform(0.001, 0.2, (2, MODEL.num_errors)), decoder.open(2, soft=True)
    mine.push(events, priors=priors)
    with opened(service, shots=2, soft=True) as path:
        for start, stop in ((0, 77), (77, 200)):
            own = priors[:, decoder.error_indices(start, stop)]
            body = {"events": events[:, start:stop].tolist(), "priors": own.tolist()}
            assert service.client.post(f"{path}/push", params={"offset": start}, json=body).status_code == 200
        reply, soft = service.client.post(f"{path}/finish").json(), mine.finish_soft()
    assert reply.keys() >= {"predictions", "gap", "flip_probability", "status"}
    assert reply == {name: getattr(soft, name).tolist() for name in reply}


def test_a_refused_push_changes_nothing(service):
    zeros = np.zeros((1, 200), bool)
    with opened(service) as path:

        def post(offset, **request):
            return service.client.post(f"{path}/push", params={"offset": offset}, **request)

        push(service, path, 0, zeros[:, :10])
        for reply, message in [
            (push(service, path, 11, zeros[:, :1]), "409 the push at offset 11 leaves a gap; the next offset is 10"),
            (push(service, path, 0, ~zeros[:, :10]), "409 the push at offset 0 differs"),
            (push(service, path, 5, zeros[:, :10]), "409 the push at offset 5 differs"),
            (push(service, path, 10, zeros), "422 too many detectors: 200 were pushed, but only 190"),
            (push(service, path, 10, np.zeros((2, 8), bool)), "422 the body has 2 bytes"),
            (service.client.post(f"{path}/finish"), "422 the stream cannot finish yet: it has 10 of the model's 200"),
            (post(10, content=b"\0", headers=B8), "422 b8 pads each shot"),
            (post(10, content=b"0", headers={"content-type": "text/csv"}), "415 the Content-Type"),
            (post(10, json={"events": [[0], [0]]}), "422 events has 2 rows"),
            (post(10, json={"events": [[2]]}), "422 events"),
            (post(10, json={"events": [[0]], "priors": [[0.1]]}), "422 priors must have shape"),
        ]:
            assert refusal(reply).startswith(message)
        assert push(service, path, 10, zeros[:, 10:]).json()["received"] == 200
        assert service.client.post(f"{path}/finish").json() == {"predictions": [[0]]}


def test_an_impossible_round_is_refused_with_its_push_and_the_rest_goes_on(service):
    events = np.zeros((2, 200), bool)
    events[:, 80] = events[1, 21] = True
    with opened(service, shots=2) as path, opened(service) as other:
        for _ in range(2):
            assert refusal(push(service, path, 0, events[:, :50])).startswith("422 shot 1 is impossible")
        assert push(service, path, 50, events[:, 50:]).json()["status"] == [0, 1]
        assert refusal(service.client.post(f"{path}/finish")).startswith("422 shot 1 is impossible")
        assert service.client.get(path).json()["flips"] == [[1], [0]]
        push(service, other, 0, events[:1])
        assert service.client.post(f"{other}/finish").json() == {"predictions": [[1]]}


def test_a_window_lifts_the_limit_on_rounds_and_no_other(service):
    def register(text, **query):
        return service.client.post("/v1/models", content=text, params=query)

    endless = f"repeat 1000000000 {{\n{BODY}\n}}"
    assert register(endless).status_code == register(endless, window=5000).status_code == 413
    assert "needs window" in refusal(register(BODY, overlap=3))
    assert "not local enough in time" in refusal(register(f"error(0.1) D0 D40\n{endless}", window=5))
    model = register(endless, window="auto").json()["id"]
    assert "/streams" in refusal(service.client.post(f"/v1/models/{model}/decode", json={"shots": []}))
    assert "--max_stream_bytes" in refusal(try_open(service, model, shots=1000))
    with opened(service, model) as path:
        service.client.delete(f"/v1/models/{model}")
        assert push(service, path, 0, np.zeros((1, 5000), bool)).json()["committed"] > 4000
        body = {"events": [[0] * 2000], "priors": [[0.1] * 3000]}
        assert "--max_stream_bytes" in refusal(service.client.post(f"{path}/push?offset=5000", json=body))

    with opened(service, register("error(0.1) D0 L0").json()["id"]) as path:  # any model can be streamed
        push(service, path, 0, np.ones((1, 1), bool))
        assert service.client.post(f"{path}/finish").json() == {"predictions": [[1]]}


def test_every_route_needs_the_token(service):
    with opened(service) as path:
        routes = [("POST", f"/v1/models/{service.log.split()[-1]}/streams"), ("GET", path), ("DELETE", path)]
        for method, route in [*routes, ("POST", f"{path}/push?offset=0"), ("POST", f"{path}/finish")]:
            assert service.client.request(method, route, headers={"authorization": "Bearer no"}).status_code == 401


def test_streams_are_counted_and_those_left_idle_are_deleted(service):
    used, dropped, *_ = (f"/v1/streams/{try_open(service).json()['id']}" for _ in range(4))
    assert refusal(try_open(service)).startswith("409 4 streams are open")
    with contextlib.closing(http.client.HTTPConnection(service.client.base_url.netloc.decode())) as dying:
        headers = B8 | {"authorization": "Bearer key", "content-length": "2"}
        dying.request("POST", f"{dropped}/push?offset=0&detectors=16", b"\0", headers)
    deadline = time.monotonic() + 60
    while (health := service.client.get("/health").json())["streams"] > 1:
        assert service.client.get(used).status_code == 200 and time.monotonic() < deadline
        time.sleep(0.2)
    assert health["requests"] == 0 and "--max_idle_seconds" in refusal(service.client.get(dropped))
    assert service.client.delete(used).status_code == 204


def test_prior_updates_and_max_gap_give_the_librarys_answers(service, decoder):
    events, mine = np.eye(1, 200, 80, dtype=int), decoder.open(soft=True, max_gap=0.5)
    mine.push(events[:, :80])
    mine.push(events[:, 80:], prior_updates=scipy.sparse.coo_array(([0.0], ([0], [0])), (1, 59 * 3)))
    assert "needs soft" in refusal(try_open(service, max_gap=3))
    with opened(service, soft=True, max_gap=0.5) as path:
        push(service, path, 0, events[:, :80])
        for error, status in ((59 * 3, 422), (0, 200), (0, 200), (1, 409)):
            body = {"events": events[:, 80:].tolist(), "prior_updates": [[[error, 0]]]}
            assert service.client.post(f"{path}/push?offset=80", json=body).status_code == status
        answer = service.client.post(f"{path}/finish").json()
    plain = decoder.open(soft=True)
    plain.push(events)
    assert answer["gap"] == mine.finish_soft().gap.tolist() != plain.finish_soft().gap.tolist()
