"""One real service with the default limits, against the library's answers."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim
from savings import SAVINGS, mutated

import bpdecode

MODEL = "error(0.1) D0 L0\nerror(0.2) D0 D1\nerror(0.1) D1\ndetector D2\n"
B8 = {"content-type": "application/octet-stream"}
JSON = {"content-type": "application/json"}


@pytest.fixture(scope="module")
def client(running_service):
    with running_service() as service:
        yield service.client


@pytest.fixture(scope="module")
def circuit(project):
    return stim.Circuit.from_file(project / "circuits/surface_d3.stim")


def register(client, text, **query):
    reply = client.post("/v1/models", content=str(text), params=query)
    assert reply.status_code in (200, 201), reply.text
    return f"/v1/models/{reply.json()['id']}"


def test_it_listens_on_loopback_and_describes_itself(client):
    assert client.base_url.host == "127.0.0.1"
    assert client.get("/health").json()["status"] == "ok"
    assert "/v1/models/{model_id}/decode" in client.get("/openapi.json").json()["paths"]
    page = client.get("/", follow_redirects=True).text
    assert "swagger" in page and "https://" not in page


def test_the_id_follows_from_content_and_options(client):
    path = register(client, MODEL)
    for save in SAVINGS.values():
        again = client.post("/v1/models", content=save("# a comment\n" + MODEL), params={"preset": "default"})
        assert (again.status_code, again.json()) == (200, client.get(path).json())
    others = [register(client, MODEL, preset="fast"), register(client, MODEL.replace("0.2", "0.2000000001"))]
    assert len({path, *others}) == 3


def test_models_are_listed_and_deleted(client):
    created = client.post("/v1/models", content="error(0.3) D4 L2")
    info = created.json()
    assert (created.status_code, info["num_detectors"], info["num_observables"]) == (201, 5, 3)
    assert info in client.get("/v1/models").json()["models"]
    assert client.delete(f"/v1/models/{info['id']}").status_code == 204
    assert info not in client.get("/v1/models").json()["models"]
    assert client.post(f"/v1/models/{info['id']}/decode", json={"shots": []}).status_code == 404


def test_concurrent_clients_get_the_librarys_answers(client, circuit):
    def check(seed):
        options = {"preset": ("fast", "default")[seed % 2]}
        decoder = bpdecode.Decoder.from_stim_circuit(circuit, **options)
        route = register(client, circuit, kind="circuit", **options) + "/decode"
        shots = circuit.compile_detector_sampler(seed=seed).sample(300)
        body = np.packbits(shots, axis=1, bitorder="little").tobytes()

        packed = client.post(route, content=body, headers=B8, params={"out_format": "b8"}).content
        assert packed == decoder.decode_batch(shots, bit_packed_predictions=True).tobytes()
        plain = client.post(route, json={"shots": shots.astype(int).tolist()}).json()
        assert plain == {"predictions": decoder.decode_batch(shots).tolist()}
        soft = decoder.decode_soft_batch(shots)
        served = client.post(route, content=body, headers=B8, params={"soft": True}).json()
        assert served == {
            name: getattr(soft, name).tolist() for name in ("predictions", "gap", "flip_probability", "status")
        }

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(check, range(6)))


def test_priors_replace_the_models(client):
    request = {"shots": [[1, 0, 0]] * 2, "priors": [[0.1, 0.2, 0.1], [0.001, 0.5, 0.5]]}
    assert client.post(register(client, MODEL) + "/decode", json=request).json()["predictions"] == [[1], [0]]


def test_soft_output_stays_valid_json_for_impossible_and_certain_shots(client):
    route = register(client, "error(0.1) D0 D1 L0") + "/decode?soft=true"
    text = client.post(route, json={"shots": [[1, 0], [True, True]]}).text
    reply = json.loads(text, parse_constant=pytest.fail)
    assert (reply["status"], reply["predictions"][1], reply["gap"][1]) == ([1, 0], [1], None)


def test_no_shots_give_no_predictions(client):
    route = register(client, MODEL) + "/decode"
    assert client.post(route, json={"shots": []}).json() == {"predictions": []}
    assert client.post(route + "?soft=true", content=b"", headers=B8).json()["gap"] == []


@pytest.mark.parametrize(
    ("query", "body", "status", "message"),
    [
        ("", "H 0", 422, "this is a circuit"),
        ("", "", 422, "the body is empty"),
        ("", "error(2) D0", 422, "line 1"),
        ("", "repeat 1000000000 {\nerror(0.1) D0\n}", 413, "the limit is"),
        ("", "error(0.1) D1000000000000", 413, "the limit is"),
        ("", "error(0.1) D2000000", 413, "--max_model_size"),
        ("kind=circuit", "H 0\nM 0\nDETECTOR rec[-1]", 422, "non-deterministic"),
        ("kind=circuit", "M 0\nDETECTOR rec[-2]", 422, "before the beginning"),
        ("preset=best", MODEL, 422, "preset"),
        ("presets=fast", MODEL, 422, "presets"),
        ("order=1000000", MODEL, 422, "order"),
    ],
    ids=range(11),
)
def test_a_bad_model_is_explained(client, query, body, status, message):
    reply = client.post(f"/v1/models?{query}", content=body)
    assert reply.status_code == status
    assert message in reply.json()["detail"]


@pytest.mark.parametrize(
    ("headers", "body", "status", "message"),
    [
        (JSON, '{"shots": [[1, 0]]}', 422, "shots[0] has 2 values, but the model has 3 detectors"),
        (JSON, '{"shots": [[1, 0, 2]]}', 422, "shots[0][2]"),
        (JSON, '{"shots": [[1, 0, 0.5]]}', 422, "shots[0][2]"),
        (JSON, '{"shots": [[1, 0, 0]], "priors": [[0.1, NaN, 0.1]]}', 422, "priors[0][1]"),
        (JSON, '{"shots": [[1, 0, 0]], "priors": [[0.1]]}', 422, "3 error mechanisms"),
        (JSON, '{"shots": [' + "[0, 0, 0], " * 99 + "[0, 0, 1]]}", 422, "shot 99 (counting from 0)"),
        (JSON, "[" * 100_000, 422, "Invalid JSON"),
        (B8, b"\0" * 1_000_001, 413, "--max_predictions"),
        (B8, b"100\n010\n000\n", 422, "holds text in the 01 format"),
        ({"content-type": "text/plain"}, "100", 415, "Content-Type"),
        (B8 | {"content-encoding": "gzip"}, b"\0", 415, "uncompressed"),
    ],
    ids=range(11),
)
def test_bad_shots_are_explained(client, headers, body, status, message):
    reply = client.post(register(client, MODEL) + "/decode", content=body, headers=headers)
    assert reply.status_code == status
    assert message in reply.json()["detail"]


def test_truncated_b8_is_explained(client, circuit):
    reply = client.post(register(client, circuit, kind="circuit") + "/decode", content=b"\0" * 4, headers=B8)
    assert reply.status_code == 422
    assert "truncated" in reply.json()["detail"]


def test_fuzzed_requests_never_fail_the_service(client):
    rng = np.random.default_rng(0)
    route = register(client, MODEL) + "/decode"
    request = b'{"shots": [[1, 0, 0], [0, 1, 0]], "priors": [[0.1, 0.5, 1], [0, 1e-9, 0.25]]}'
    bodies = [mutated(request, rng, b'0019[],"-e. ') for _ in range(200)]
    assert {client.post(route, content=body, headers=JSON).status_code for body in bodies} == {200, 422}


@pytest.mark.parametrize("headers", [{"host": "other.invalid"}, {"origin": "https://other.invalid"}])
def test_web_pages_are_turned_away(client, headers):
    assert client.get("/v1/models", headers=headers).status_code == 403


def test_heralds_updates_and_the_widest_gap(client):
    text = "error(0.001) D0\nerror(0.5) D0 D1 L0\nerror(0.25) D0 D1\nerror(0.5) D0 D2\n"
    assert "look conditional" in client.get(register(client, text)).json()["warnings"][0]
    path = register(client, text, heralds="1-2")
    assert not client.get(path).json()["warnings"] and path != register(client, text, heralds="none")
    body = {"shots": [[1, 0, 0], [1, 1, 0], [1, 1, 0]], "prior_updates": [[], [], [[1, 0]]]}
    reply = client.post(f"{path}/decode", json=body, params={"soft": True, "max_gap": 5}).json()
    assert reply["predictions"] == [[0], [1], [0]] and reply["gap"][1] == pytest.approx(1.096, abs=1e-3)
    for rows, message in (([[]], "1 rows"), ([[], [], [[4, 0]]], "error 4"), ([[], [], [[1, 0]] * 2], "two entries")):
        assert message in client.post(f"{path}/decode", json=body | {"prior_updates": rows}).json()["detail"]
    assert "needs soft=true" in client.post(f"{path}/decode?max_gap=5", json=body).json()["detail"]


def test_a_circuit_brings_its_heralds_and_can_have_gauges(client):
    text = "RX 1\nHERALDED_ERASE(0.1) 0\nM 0 1\nDETECTOR rec[-3]\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    assert "allow_gauge_detectors" in client.post("/v1/models?kind=circuit", content=text).json()["detail"]
    path = register(client, text, kind="circuit", allow_gauge_detectors=True)
    reply = client.post(f"{path}/decode?soft=true", json={"shots": [[0, 1], [1, 0]]}).json()
    assert reply["flip_probability"] == [[0], [pytest.approx(0.5)]]
