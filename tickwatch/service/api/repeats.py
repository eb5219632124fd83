"""Answering a repeated request for a market forecast without routing or parsing it again."""

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tickwatch.service.api.context import Context
from tickwatch.service.schema.series import is_market

_PREFIX, _SUFFIX = "/v1/series/", "/forecast"
_MOST_BYTES = 16 * 2**20


class Repeats:
    """Keeps whole replies by URL, until a market shard commits or a feed reports a change."""

    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app, self._context = app, context
        self._shards = [shard.name for shard in context.store.shards.market]
        self._replies: dict[tuple[str, bytes], list[Message]] = {}
        self._made_under: object = None
        self._room = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        is_forecast = path.endswith(_SUFFIX) and is_market(path.partition(_PREFIX)[2])
        if not is_forecast or scope.get("method") != "GET":
            return await self._app(scope, receive, send)
        context = self._context
        feeds, commits = await context.feeds(), list(map(context.hub.commits.get, self._shards))
        if (now := (commits, feeds, context.models.models)) != self._made_under:
            self._made_under, self._replies, self._room = now, {}, _MOST_BYTES
        replies, url = self._replies, (path, scope["query_string"])
        if (messages := replies.get(url)) is None:
            messages = []

            async def keep(message: Message) -> None:
                messages.append(message)

            await self._app(scope, receive, keep)
            self._room -= len(url[1]) + sum(len(message.get("body", b"")) for message in messages)
            if messages[0]["status"] == 200 and all(commits) and self._room > 0:
                replies[url] = messages
        # Outer layers add headers in place.
        await send({**messages[0], "headers": list(messages[0]["headers"])})
        for message in messages[1:]:
            await send(message)
        return None
