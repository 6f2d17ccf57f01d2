"""Many calls on one piece of data, through whichever joblib backend is active."""

import functools
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import joblib


def uses_threads() -> bool:
    """False if the user chose a joblib backend of processes or machines."""
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    return bool(getattr(backend, "uses_threads", False))


class Cluster:
    """Calls ``function(data, *arguments)``, sending `data` to each Dask worker once."""

    def __init__(self, n_jobs: int, data: Any) -> None:
        configured = joblib.parallel.get_active_backend()[1] if n_jobs == -1 else None
        self.n_jobs, self.data = configured or n_jobs, data
        self.backend, _ = joblib.parallel.get_active_backend(prefer="threads")
        client: Any = getattr(self.backend, "client", None)
        self.is_remote = client is not None and n_jobs != 1
        if self.is_remote:
            import cloudpickle

            # As a task's result, the data can be made again if its worker dies. Data that is
            # scattered, as joblib would do, is lost with the worker.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self.data = client.submit(pickle.loads, cloudpickle.dumps(data), pure=False)

    def map(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        """The results, in the order of the calls."""
        if self.is_remote:
            function = _fetching(function, type(self.data))
        streams = getattr(self.backend, "supports_return_generator", False)
        parallel = joblib.Parallel(
            self.n_jobs,
            prefer="threads",
            backend="sequential" if self.n_jobs == 1 else None,
            batch_size=1,
            pre_dispatch="all",
            return_as="generator" if streams else "list",
        )
        return iter(parallel(joblib.delayed(function)(self.data, *call) for call in calls))


def _fetching(function: Callable[..., Any], future: Any) -> Callable[..., Any]:
    """While a cluster has one thread, joblib makes the calls here, and Dask resolves no future."""

    @functools.wraps(function)
    def call(data: Any, *arguments: Any) -> Any:
        return function(data.result() if type(data) is future else data, *arguments)

    return call
