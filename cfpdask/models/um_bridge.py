"""Models served over the UM-Bridge protocol."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError, suggestion
from ..outputs import RunFailure
from .simulator import Model, Simulator


class UmBridgeModel(Simulator):
    def __init__(self, url: str, name: str | None, dimension: int, options: dict[str, Any]):
        if not url.startswith(("http://", "https://")):
            raise InputError(
                f'model.umbridge: write a URL like "http://localhost:4242", not {url!r}'
            )
        if importlib.util.find_spec("umbridge") is None:
            raise InputError("model.umbridge: needs the umbridge package: pip install umbridge")
        self._url, self._name, self._dimension = url.rstrip("/"), name, dimension
        self._config = options
        self.fingerprint = {}

    def load(self, scratch: Path) -> Model:
        import umbridge

        try:
            served = umbridge.supported_models(self._url)
        except OSError:
            raise RunFailure(
                f"no UM-Bridge server answers at {self._url}: start it, or mend model.umbridge"
            ) from None
        name = self._name or (served[0] if len(served) == 1 else "forward")
        if name not in served:
            raise RunFailure(f"model.name: the server has no {name!r}; {suggestion(name, served)}")
        model = umbridge.HTTPModel(self._url, name)
        sizes = model.get_input_sizes(self._config)
        if sum(sizes) != self._dimension:
            raise RunFailure(
                f"the server's model takes {sum(sizes)} inputs, and the study has {self._dimension}"
            )

        def evaluate(point: Floats) -> Any:
            vectors = [part.tolist() for part in np.split(point, np.cumsum(sizes)[:-1])]
            outputs = [v[0] if len(v) == 1 else v for v in model(vectors, self._config)]
            if len(outputs) == 1:
                return outputs[0]
            return {f"output{number}": output for number, output in enumerate(outputs, 1)}

        return evaluate
