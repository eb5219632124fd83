import asyncio
import json
import threading

import msgspec
import pytest
from websockets.sync.server import serve

from tests.processes import Tickwatch, free_port
from tests.service.notify.test_routing import alert
from tests.service.running import START, eventually, running
from tickwatch.client import Client, ServiceError
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import iso


async def test_every_call(tmp_path, spiky):
    def use(url):
        with Client(url, api_key="key") as client:
            points = [(iso(START + k * MINUTE), value) for k, value in enumerate(spiky)]
            assert client.push("a/b", points).accepted == len(points)
            assert next(client.stream(after="0")).series == "custom:a/b:value"
            (series,) = client.series("custom:*")
            median = client.forecast(series.id, horizon=3).steps[0].quantiles["0.5"]
            assert client.exceedance(series.id, median).above == pytest.approx(0.5, abs=0.01)
            assert len(list(client.alerts())) >= len(list(client.incidents())) >= 10
            start, end = (iso(START + k * MINUTE) for k in (1000, 1200))
            for listed in (client.alerts, client.incidents):
                found = list(listed(start=start, end=end, kinds=["sudden"], symbols=["A/b"]))
                assert {getattr(each, "opened", None) or each.time for each in found} == {start}
                assert not list(listed(kinds=["wick"])) + list(listed(symbols=["a"]))
            with pytest.raises(ServiceError, match="no series") as refusal:
                client.forecast("custom:other:value")
            assert refusal.value.status == 404
        with Client(url) as client, pytest.raises(ServiceError, match="API key"):
            next(client.stream())

    async with running(tmp_path, api_keys="key") as service:
        await asyncio.to_thread(use, service.service.url)


async def test_watch_resumes_by_itself(tmp_path, spiky):
    port = free_port()
    with Tickwatch(tmp_path, "watch", f"http://127.0.0.1:{port}", "--json", "--after", 0) as watch:

        async def has_printed(alerts):
            lines = watch.log.read_text().splitlines()
            return [json.loads(line) for line in lines if line.endswith("}")] == alerts

        async with running(tmp_path, port=port) as service:
            await service.push("load", spiky[:1500])
            early = await service.alerts()
            await eventually(lambda: has_printed(early))
        async with running(tmp_path, port=port) as service:
            await service.push("load", spiky[1500:], first=1500)
            every = await service.alerts()
            await eventually(lambda: has_printed(every))
    assert len(every) > len(early) > 0


def test_values_from_a_later_service_are_accepted():
    novel = {"detector": "x", "severity": "dire", "direction": "sideways", "kind": "y"}
    frames = [{"type": "novel", "cursor": "1"}, {**msgspec.to_builtins(alert("a")), **novel}]

    def send_frames(socket):
        for frame in frames:
            socket.send(json.dumps(frame))

    with serve(send_frames, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever).start()
        with Client(f"http://127.0.0.1:{server.socket.getsockname()[1]}") as client:
            heard = next(client.stream())
    assert {name: getattr(heard, name) for name in novel} == novel
