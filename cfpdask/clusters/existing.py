"""A cluster that someone else started, and that is left running."""

import json
import os
import time

from distributed import Client

from ..errors import ClusterError, InputError
from .base import Cluster

_PATIENCE = 15


class ExistingCluster(Cluster):
    def __init__(
        self, client: Client | None, address: str | None, file: str | os.PathLike[str] | None
    ) -> None:
        super().__init__([])
        if client is not None and not (
            isinstance(client, Client) and client.status == "running" and not client.asynchronous
        ):
            raise InputError("client must be a running, synchronous dask.distributed.Client")
        self.client, self._address, self._file = client, address, file

    def start(self) -> None:
        if self.client is not None:
            return
        self._quieten_dask()
        self._keep_no_messages()
        address = self._address or self._address_in_file()
        try:
            self.client = Client(address, set_as_default=False, timeout=_PATIENCE)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ClusterError(
                f"cannot reach a Dask scheduler at {address} ({error}): check the address, and "
                "that it is running"
            ) from None
        self._cleanup.callback(self.client.close)

    def _address_in_file(self) -> str:
        """A batch script starts the scheduler and us together, so the file may be late."""
        assert self._file is not None
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            try:
                with open(self._file, "rb") as file:
                    return str(json.load(file)["address"])
            except (OSError, ValueError, KeyError, TypeError):
                time.sleep(0.2)
        raise ClusterError(
            f"{self._file} is missing, or is no scheduler file: start "
            f"`dask scheduler --scheduler-file {self._file}` first"
        )
