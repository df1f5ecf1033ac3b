"""Tokens, limits, long work and shutdown."""

import contextlib
import errno
import http.client
import json
import socket
import time
import urllib.error
import urllib.request

import httpx
import pytest
import stim


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def in_hand(service):
    return service.client.get("/health").json()["requests"]


def begun(service, route, length, sent=b""):
    """A request whose body has been sent only so far."""
    connection = http.client.HTTPConnection(service.client.base_url.netloc.decode(), timeout=60)
    connection.request("POST", route, sent, {"Content-Type": "application/octet-stream", "Content-Length": length})
    return contextlib.closing(connection)


def preloaded(service):
    return f"/v1/models/{service.log.split()[-1]}/decode"


@pytest.fixture
def dem(tmp_path):
    (tmp_path / "model.dem").write_text("error(0.1) D0 L0\n")
    return tmp_path / "model.dem"


def test_a_token_guards_all_but_health(running_service, dem):
    with running_service("--dem", dem, token="open-sesame") as service:
        assert service.client.get("/health").json()["models"] == 1
        for header in ("Basic open-sesame", "Bearer", "Bearer open-sesam", b"Bearer \xe9"):
            assert service.client.get("/v1/models", headers={"authorization": header}).status_code == 401
        assert service.client.post(preloaded(service), json={"shots": [[1]]}).status_code == 401
        allowed = {"authorization": "Bearer open-sesame"}
        reply = service.client.post(preloaded(service), json={"shots": [[1]]}, headers=allowed)
        assert reply.json() == {"predictions": [[1]]}


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
@pytest.mark.parametrize(("token", "message"), [("", "needs a bearer token"), (" ", "needs a"), ("x", "reached bind")])
def test_only_a_token_opens_other_addresses(cli, monkeypatch, host, token, message):
    class Unbindable(socket.socket):
        def __init__(self, *arguments):  # of any family, where the machine lacks one
            super().__init__(*arguments if len(arguments) == 4 else ())

        def bind(self, address):
            raise OSError(errno.EPERM, "reached bind")

    monkeypatch.setattr(socket, "socket", Unbindable)
    monkeypatch.setenv("BPDECODE_TOKEN", token)
    outcome = cli("serve", "--host", host, "--port", 0)
    assert outcome.code == 1
    assert message in outcome.err


def test_a_port_in_use_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cli("serve", "--port", taken.getsockname()[1])
    assert outcome.code == 1
    assert "already in use" in outcome.err


def test_each_limit_is_named_when_it_is_reached(running_service, dem):
    limits = "--max_models 2 --max_body_bytes 100 --max_body_seconds 2 --max_requests 1 --max_model_size 5"
    with running_service("--dem", dem, *limits.split()) as service:

        def refusal(body):
            reply = service.client.post("/v1/models", content=body)
            return reply.status_code, reply.json()["detail"].rpartition("(")[2].partition(")")[0]

        assert refusal(b" " * 101) == refusal(iter([b" " * 60] * 2)) == (413, "--max_body_bytes")
        assert refusal("repeat 6 {\nerror(0.1) D0\n}") == (413, "--max_model_size")
        second = service.client.post("/v1/models", content="error(0.2) D0").json()["id"]
        assert refusal("error(0.3) D0") == (409, "--max_models")
        service.client.delete(f"/v1/models/{second}")

        with begun(service, preloaded(service), 1) as stalled:
            wait_for(lambda: in_hand(service) == 1)
            assert refusal("error(0.3) D0") == (503, "--max_requests")
            assert stalled.getresponse().status == 408
        assert service.client.post("/v1/models", content="error(0.3) D0").status_code == 201


def test_a_refusal_reaches_a_client_that_is_still_sending(running_service, dem):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    body, allowed = bytes(20 * 2**20), {"Authorization": "Bearer key", "Content-Type": "application/octet-stream"}
    with running_service("--dem", dem, "--max_body_bytes", 1000, token="key") as service:
        for route, data, headers, status, cause in [
            ("/v1/models", body, allowed, 413, "--max_body_bytes"),
            (preloaded(service), iter([body]), allowed, 413, "--max_body_bytes"),
            (preloaded(service), body, {}, 401, "token"),
            (preloaded(service), body, allowed | {"Content-Type": "text/csv"}, 415, "Content-Type"),
            ("/v1/models/none/decode", body, allowed, 404, "no model"),
        ]:
            with pytest.raises(urllib.error.HTTPError) as refusal:
                opener.open(urllib.request.Request(str(service.client.base_url.join(route)), data, headers), timeout=60)
            assert refusal.value.code == status
            assert cause in json.load(refusal.value)["detail"]


def test_a_long_batch_blocks_nothing_and_stops_when_its_client_leaves(running_service, project):
    path = project / "circuits/surface_d5.stim"
    body = stim.Circuit.from_file(path).compile_detector_sampler(seed=0).sample(1000, bit_packed=True).tobytes() * 1000
    with running_service("--circuit", path, "--preset", "thorough", "--threads", 1) as service:
        with begun(service, preloaded(service) + "?soft=true", len(body), body):
            for _ in range(3):
                assert service.client.post(preloaded(service), json={"shots": [[0] * 120]}).status_code == 200
                assert in_hand(service) == 1
        wait_for(lambda: in_hand(service) == 0)


def test_shutdown_finishes_the_request_in_hand(running_service, dem):
    with running_service("--dem", dem) as service, begun(service, preloaded(service), 2, b"\1") as request:
        wait_for(lambda: in_hand(service) == 1)
        service.process.terminate()
        with pytest.raises(httpx.TransportError):
            wait_for(lambda: in_hand(service) != 1)
        request.send(b"\0")
        assert json.load(request.getresponse()) == {"predictions": [[1], [0]]}
        assert service.process.wait(timeout=60) == 0
