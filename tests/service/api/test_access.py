import base64

import pytest
from websockets.exceptions import InvalidStatus

from tests.service.running import running
from tickwatch.service.runtime.service import Service
from tickwatch.service.schema.errors import InputError
from tickwatch.service.settings import Settings

POINTS = "/v1/series/custom:a:value/points"


async def test_keys(tmp_path, caplog):
    async with running(tmp_path, api_keys="s3cret", read_only_api_keys="l00k") as service:
        for key, reading, writing in [("no", 401, 401), ("l00k", 200, 403), ("s3cret", 200, 200)]:
            for headers in ({"Authorization": f"Bearer {key}"}, {"X-API-Key": key}):
                read = await service.http.get("/v1/series", headers=headers)
                write = await service.http.post(POINTS, json=[], headers=headers)
                assert (read.status_code, write.status_code) == (reading, writing)
        assert (await service.http.get("/metrics")).status_code == 401
        assert (await service.http.get("/healthz")).status_code == 200
        with pytest.raises(InvalidStatus, match="401"):
            await service.subscribe()
        key = base64.urlsafe_b64encode(b"l00k").decode().rstrip("=")
        async with service.subscribe(subprotocols=["tickwatch", f"key.{key}"]) as socket:
            assert socket.subprotocol == "tickwatch"
    assert "s3cret" not in caplog.text


async def test_a_web_page_cannot_drive_an_open_service(service):
    for headers in (
        {"Host": "page.example"},
        {"Origin": "http://page.example"},
        {"Origin": "null"},
    ):
        response = await service.http.post(POINTS, json=[], headers=headers)
        assert response.status_code == 403
        assert "access-control-allow-origin" not in response.headers
    with pytest.raises(InvalidStatus, match="403"):
        await service.subscribe(origin="http://page.example")
    own = await service.http.get("/v1/series", headers={"Origin": service.service.url})
    assert own.status_code == 200


async def test_cors_lets_a_named_origin_in(tmp_path):
    async with running(tmp_path, cors_origins="http://desk.example") as service:
        response = await service.http.get("/v1/series", headers={"Origin": "http://desk.example"})
    assert response.status_code == 200
    assert response.headers["access-control-allow-origin"] == "http://desk.example"


async def test_the_request_rate_is_limited(tmp_path):
    async with running(tmp_path, requests_per_second=1) as service:
        statuses = [(await service.http.get("/v1/models")).status_code for _ in range(30)]
        assert (statuses[0], 429 in statuses) == (200, True)
        assert (await service.http.get("/healthz")).status_code == 200


def test_an_open_service_stays_on_loopback():
    with pytest.raises(InputError, match="ALLOW_ANONYMOUS"):
        Service(Settings(host="0.0.0.0"), feeds={})


async def statuses_of(service, path, forwarded_for):
    headers = ({"X-Forwarded-For": forwarded_for.format(k)} for k in range(30))
    return {(await service.http.get(path, headers=each)).status_code for each in headers}


async def test_neither_readyz_nor_a_forwarded_address_escapes_the_limit(tmp_path):
    async with running(tmp_path, requests_per_second=1) as service:
        assert 429 in await statuses_of(service, "/readyz", "192.0.2.1")
        assert 429 in await statuses_of(service, "/v1/models", "192.0.2.{}")


async def test_a_trusted_proxys_clients_each_have_their_own_limit(tmp_path):
    async with running(tmp_path, requests_per_second=1, trusted_proxies="127.0.0.0/8") as service:
        assert await statuses_of(service, "/v1/models", "192.0.2.{}") == {200}
        # The proxy appends the true address to whatever the client wrote.
        assert 429 in await statuses_of(service, "/v1/models", "192.0.2.{}, 198.51.100.7")


async def test_every_list_has_a_limit(service):
    costly = ",".join(f"*a*{k}" for k in range(101))
    for path in ("/v1/alerts", "/v1/incidents", "/v1/series"):
        await service.get(path, series=",".join(f"b{k}*" for k in range(2000)))
        response = await service.http.get(path, params={"series": costly})
        assert (response.status_code, "200 wildcards" in response.text) == (422, True)
    for query in (f"series={costly}", "type=" + "alert," * 101, "detector=" + "afca," * 101):
        with pytest.raises(InvalidStatus, match="422"):
            await service.subscribe(query)
