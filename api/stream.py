"""The WebSocket. Nothing is queued for a client: whenever it can take more, it is sent what is newest."""

import asyncio
import json
import logging
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from fastapi import WebSocket, WebSocketDisconnect
from pydantic import Field, TypeAdapter, ValidationError

from api.answers import Answers
from api.errors import Reason, Refused, invalid
from api.models import LONGEST_NAME, Place, Question

MAX_CLIENTS = 1000
MAX_SUBSCRIPTIONS = 16
MAX_MESSAGE_BYTES = 4096
TICK_S = 1.0
"""Status and stations are sent this often, and staleness is noticed within it."""
_PAUSE_S = 0.02
"""After each message from a client, so that a talkative one costs little."""
_TRY_AGAIN_LATER = 1013

log = logging.getLogger(__name__)
_Name: TypeAlias = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME)]


class _Request(Question):
    id: _Name | None = None


class _Topic(_Request):
    subscribe: Literal["status", "stations", "tec", "biases"]


class _Corrections(_Request, Place):
    subscribe: Literal["corrections"]


class _Baseline(_Request):
    subscribe: Literal["baseline"]
    station: _Name
    base: _Name


class _Unsubscribe(Question):
    unsubscribe: _Name


_Subscribe: TypeAlias = _Topic | _Corrections | _Baseline
_SUBSCRIBE: TypeAdapter[_Subscribe] = TypeAdapter(Annotated[_Subscribe, Field(discriminator="subscribe")])
_EXPECTED = 'send a JSON object as text, such as {"subscribe": "status"} or {"unsubscribe": "status"}'


@dataclass
class _Subscription:
    request: _Subscribe
    sent: Hashable = None


class Streams:
    def __init__(self, answers: Answers) -> None:
        self._answers, self._clients = answers, 0

    async def serve(self, socket: WebSocket) -> None:
        client = _Client(socket, self._answers)
        self._clients += 1
        try:
            await socket.accept()
            if self._clients > MAX_CLIENTS:
                await client.refuse(None, Refused(Reason.LIMIT_REACHED, "too many clients are connected"))
                await socket.close(_TRY_AGAIN_LATER)
            else:
                await client.run()
        except* (WebSocketDisconnect, OSError):
            pass
        finally:
            self._clients -= 1


class _Client:
    def __init__(self, socket: WebSocket, answers: Answers) -> None:
        self._socket, self._answers, self._state = socket, answers, answers.state
        self._subscriptions: dict[str, _Subscription] = {}
        self._news = asyncio.Event()

    async def run(self) -> None:
        self._state.watchers.add(self._news)
        try:
            async with asyncio.TaskGroup() as tasks:
                sender = tasks.create_task(self._send_news())
                while (message := await self._socket.receive())["type"] == "websocket.receive":
                    await self._obey(message.get("text") or "")
                    await asyncio.sleep(_PAUSE_S)
                sender.cancel()
        finally:
            self._state.watchers.remove(self._news)

    async def refuse(self, name: str | None, refused: Refused) -> None:
        await self._send(name, None, "error", self._answers.error(refused))

    async def _send(self, name: str | None, topic: str | None, key: str, text: str) -> None:
        try:
            await self._socket.send_text(f'{{"id":{json.dumps(name)},"topic":{json.dumps(topic)},"{key}":{text}}}')
        except RuntimeError:  # the framework's word for a connection that has closed meanwhile
            raise WebSocketDisconnect from None

    async def _obey(self, text: str) -> None:
        message = None
        with suppress(ValueError, RecursionError):
            message = json.loads(text)
        if not isinstance(message, dict) or not message.keys() & {"subscribe", "unsubscribe"}:
            await self.refuse(None, Refused(Reason.INVALID_REQUEST, _EXPECTED))
            return
        name = next((message[key] for key in ("id", "subscribe", "unsubscribe") if key in message), None)
        name = name if isinstance(name, str) else None
        try:
            if "subscribe" in message:
                self._subscribe(_SUBSCRIBE.validate_json(text, strict=True))
            elif self._subscriptions.pop(_Unsubscribe.model_validate_json(text).unsubscribe, None) is None:
                raise Refused(Reason.NOT_FOUND, "there is no subscription with this id")
        except ValidationError as error:
            await self.refuse(name, invalid(error.errors()))
        except Refused as refused:
            await self.refuse(name, refused)

    def _subscribe(self, request: _Subscribe) -> None:
        name = request.id or request.subscribe
        if name not in self._subscriptions and len(self._subscriptions) >= MAX_SUBSCRIPTIONS:
            raise Refused(Reason.LIMIT_REACHED, f"a connection may hold {MAX_SUBSCRIPTIONS} subscriptions")
        self._subscriptions[name] = _Subscription(request)
        self._news.set()

    async def _send_news(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK_S - self._state.clock() % TICK_S):
                    await self._news.wait()
            self._news.clear()
            for name in list(self._subscriptions):
                one = self._subscriptions.get(name)
                if one is not None and one.sent != (version := self._version(one.request.subscribe)):
                    one.sent = version
                    await self._send(name, one.request.subscribe, *self._answer(one.request, version))
                    await asyncio.sleep(0)

    def _version(self, topic: str) -> Hashable:
        state = self._state
        if topic in ("status", "stations"):
            return state.clock() // TICK_S
        if topic in ("tec", "biases"):
            return state.step_count, state.products_stale
        return state.epoch_count, state.stale

    def _answer(self, request: _Subscribe, version: Hashable) -> tuple[str, str]:
        answers = self._answers
        try:
            if isinstance(request, _Corrections):
                return "data", answers.corrections(request)
            if isinstance(request, _Baseline):
                return "data", answers.baseline(request.station, request.base)
            if request.subscribe in ("tec", "biases"):
                return "data", answers.tec() if request.subscribe == "tec" else answers.biases()
            write = answers.status if request.subscribe == "status" else answers.stations
            return "data", answers.shared(request.subscribe, version, write)
        except Refused as refused:
            return "error", answers.error(refused)
        except Exception:
            log.exception("a subscription to %s has no answer", request.subscribe)
            return "error", answers.error(Refused(Reason.INTERNAL_ERROR, "the service failed; its log has the cause"))
