"""Requests to a UM-Bridge server, with the model's own errors told from those of its surroundings.

The former raise SolverError and fail one run. The latter are waited out for some seconds, and then
raise SolverUnavailableError, which stops the study.
"""

import json
import re
import time
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from http import HTTPStatus
from http.client import HTTPException
from threading import TIMEOUT_MAX, Thread
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from uqflow.errors import ServerLostError, SolverError, SolverUnavailableError

_PATIENCE = 8.0  # seconds for which an outage is waited out
_QUEUE_SECONDS = 30.0  # that a request may wait behind one that passed its time limit
_BUSY = {HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE}
_REFUSED = {HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND}
_SET_UP_ERRORS = ("ModelNotFound", "UnsupportedFeature")  # types that the protocol defines
# The reference server writes nan and inf bare, which no JSON reader takes.
_STRING_OR_BARE = re.compile(r'"(?:[^"\\]|\\.)*"|-?\bnan\b|\binf\b')
_JSON_SPELLING = {"nan": "NaN", "-nan": "NaN", "inf": "Infinity"}

# By server, the last request with a time limit. One that passed it goes on there, unstoppably.
_latest: dict[str, Future[Any]] = {}


class _OutageError(SolverUnavailableError):
    """It may pass."""


class _LostError(_OutageError):
    """The server took the request, and gave no answer."""


class _BrokenOffError(_LostError):
    """The connection itself ended."""


def compute(url: str, path: str, body: Mapping[str, Any], seconds: float | None) -> Any:
    """The answer to a request that runs the model, made again while there is an outage."""
    outages: list[_OutageError] = []
    since = 0.0
    while len(outages) < 2 or time.monotonic() - since < _PATIENCE:
        time.sleep(_PATIENCE / 8 if outages else 0)
        try:
            return _within_limit(url, path, body, seconds)
        except _OutageError as outage:
            since = since if outages else time.monotonic()
            outages.append(outage)
    first, last = outages[0], outages[-1]
    if isinstance(last, _BrokenOffError) and _answers(url):  # so only this point breaks it
        raise SolverError(str(last))
    kind = ServerLostError if isinstance(first, _LostError) else SolverUnavailableError
    raise kind(f"{last}. Once the server is back, the same command resumes")


def request(url: str, path: str, body: Mapping[str, Any] | None, seconds: float | None) -> Any:
    """The JSON that answers one request; a GET if there is no `body`."""
    address, started = f"{url}/{path}", time.monotonic()
    data = None if body is None else json.dumps(body).encode()
    try:
        sent = Request(address, data, {"Content-Type": "application/json"})
        try:
            with urlopen(sent, timeout=seconds) as response:
                status, content = response.status, response.read()
        except HTTPError as error:
            status, content = error.code, error.read()
    except URLError as error:
        raise _OutageError(f"cannot reach {address}: {error.reason}") from None
    except (HTTPException, OSError) as error:
        raise _BrokenOffError(f"{address} gave no answer: {error}") from None
    text, answer = content.decode(errors="replace"), None
    with suppress(ValueError, RecursionError):
        answer = json.loads(_STRING_OR_BARE.sub(lambda m: _JSON_SPELLING.get(m[0], m[0]), text))
    fault = answer.get("error") if isinstance(answer, dict) else None
    if status == HTTPStatus.OK and answer is not None and not fault:
        return answer
    fault = fault if isinstance(fault, dict) else {}
    said = f"{fault.get('type')}: {fault['message']}" if "message" in fault else text.strip()
    kind = _kind_of(status, fault.get("type"), time.monotonic() - started)
    raise kind(f"{address} answered {status}: {said:.1000}")


def _kind_of(status: int, error_type: object, seconds: float) -> type[SolverError]:
    """A model's own errors come with 400 or 500. The other statuses are a proxy's."""
    if status in _REFUSED or error_type in _SET_UP_ERRORS:
        return SolverUnavailableError
    if status in _BUSY:
        return _OutageError
    if status == HTTPStatus.GATEWAY_TIMEOUT and seconds > _PATIENCE:
        return SolverError  # the run has passed the proxy's time limit, and would again
    is_lost = status in (HTTPStatus.BAD_GATEWAY, HTTPStatus.GATEWAY_TIMEOUT)
    return _LostError if is_lost else SolverError


def _answers(url: str) -> bool:
    with suppress(SolverError):
        return bool(request(url, "Info", None, _PATIENCE))
    return False


def _within_limit(url: str, path: str, body: Mapping[str, Any], seconds: float | None) -> Any:
    """The limit does not count time spent behind an abandoned request, as most servers queue."""
    if seconds is None:
        return request(url, path, body, None)
    answer: Future[Any] = Future()

    def fetch() -> None:
        try:
            answer.set_result(request(url, path, body, None))
        except Exception as error:
            answer.set_exception(error)

    Thread(target=fetch, daemon=True).start()
    ahead, _latest[url] = _latest.get(url), answer
    patience = min(seconds + _QUEUE_SECONDS, TIMEOUT_MAX)
    if ahead and not wait([ahead, answer], patience, FIRST_COMPLETED).done:
        raise SolverUnavailableError(
            f"{url} is still busy with a run that passed its time limit. Wait for that or restart "
            "the server, and the same command resumes"
        )
    if not wait([answer], min(seconds, TIMEOUT_MAX)).done:
        raise SolverError(f"{url}/{path} passed its time limit of {seconds:g} s")
    return answer.result()
