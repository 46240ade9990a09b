"""An example UM-Bridge server with gradients: beam_server.py [PORT]. It needs `umbridge`."""

import sys
from functools import partial
from typing import Any

import umbridge
from aiohttp import web

LENGTH, WIDTH = 100.0, 2.5  # inches


class Beam(umbridge.Model):  # type: ignore[misc]
    def get_input_sizes(self, config: Any) -> list[int]:
        return [3]

    def get_output_sizes(self, config: Any) -> list[int]:
        return [1]

    def __call__(self, parameters: list[list[float]], config: Any) -> list[list[float]]:
        stiffness, load, depth = parameters[0]
        return [[4 * load * LENGTH**3 / (stiffness * WIDTH * depth**3)]]

    def gradient(
        self, out_wrt: int, in_wrt: int, parameters: Any, sens: list[float], config: Any
    ) -> list[float]:
        weighted = sens[0] * self(parameters, config)[0][0]
        return [weighted * power / x for power, x in zip((-1, 1, -3), parameters[0], strict=True)]

    def supports_evaluate(self) -> bool:
        return True

    def supports_gradient(self) -> bool:
        return True


def serve(models: list[Any], port: int) -> None:
    """For this machine only; by itself, umbridge listens on every network."""
    web.run_app = partial(web.run_app, host="127.0.0.1")
    umbridge.serve_models(models, port)


if __name__ == "__main__":
    serve([Beam("beam")], int(sys.argv[1]) if sys.argv[1:] else 4242)
