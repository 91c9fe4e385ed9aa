"""The HTTP routes."""

from importlib.metadata import version
from typing import Annotated, Any

from fastapi import FastAPI, Path, Query, Request, Response, WebSocket
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from api import models
from api.answers import Answers
from api.errors import Reason, Refused, invalid
from api.stream import Streams

_DESCRIPTION = """Ionospheric corrections and TEC grids from a GNSS reference network.

A double difference is (rover - base) of (sat - pivot). A question that cannot be answered well gets an `Error` with a
`reason`. The WebSocket at `/v1/stream` takes `{"subscribe": TOPIC}` and sends the same answers as they change."""
_REFUSALS: dict[int | str, dict[str, Any]] = {
    404: {"model": models.Error, "description": "`outside_network` or `unknown_station`"},
    422: {"model": models.Error, "description": "`invalid_request`"},
    503: {"model": models.Error, "description": "`warming_up`, `stale` or `station_not_ready`"},
}
_NOT_NOW: dict[int | str, dict[str, Any]] = {503: {"model": models.Error, "description": "`warming_up` or `stale`"}}


def _json(text: str, status: int = 200) -> Response:
    return Response(text, status, {"Cache-Control": "no-store"}, "application/json")


def create_app(answers: Answers) -> FastAPI:
    """The routes are coroutines, so each sees one state from its start to its end."""
    title = "ionocast (simulated data)" if answers.state.simulated else "ionocast"
    app = FastAPI(title=title, version=version("ionocast"), description=_DESCRIPTION, redoc_url=None)

    @app.get("/v1/status", response_model=models.Status)
    async def status() -> Response:
        """Whether corrections are being served and, if not, why."""
        return _json(answers.status())

    @app.get("/v1/stations", response_model=list[models.Station])
    async def stations() -> Response:
        """Every configured station and its health."""
        return _json(answers.stations())

    @app.get("/v1/corrections", response_model=models.Corrections, responses=_REFUSALS)
    async def corrections(place: Annotated[models.Place, Query()]) -> Response:
        """Double-differenced slant TEC between a position and a base."""
        return _json(answers.corrections(place))

    @app.get("/v1/baselines/{a}/{b}", response_model=models.Corrections, responses=_REFUSALS)
    async def baseline(
        a: Annotated[str, Path(description="The station in the rover's place.")],
        b: Annotated[str, Path(description="The base.")],
    ) -> Response:
        """Double-differenced slant TEC between two reference stations."""
        return _json(answers.baseline(a, b))

    @app.get("/v1/tec", response_model=models.Tec, responses=_NOT_NOW)
    async def tec() -> Response:
        """The vertical TEC grid of the last filter step."""
        return _json(answers.tec())

    @app.get("/v1/biases", response_model=models.Biases, responses=_NOT_NOW)
    async def biases() -> Response:
        """Differential code biases of satellites and receivers."""
        return _json(answers.biases())

    streams = Streams(answers)

    @app.websocket("/v1/stream")
    async def stream(socket: WebSocket) -> None:
        await streams.serve(socket)

    async def refuse(_: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            reason = Reason.NOT_FOUND if error.status_code == 404 else Reason.INVALID_REQUEST
            response = _json(
                answers.error(Refused(reason, f"{error.detail}: /docs lists the routes")), error.status_code
            )
            response.headers.update(error.headers or {})
            return response
        if isinstance(error, RequestValidationError):
            refused = invalid(error.errors())
        elif isinstance(error, Refused):
            refused = error
        else:
            refused = Refused(Reason.INTERNAL_ERROR, "the service failed; its log has the cause")
        return _json(answers.error(refused), refused.http_status)

    for kind in (Refused, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, refuse)
    return app
