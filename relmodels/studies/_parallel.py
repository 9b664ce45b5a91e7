"""Run independent tasks through joblib, in order, with a progress bar where someone is watching."""

import sys
from collections.abc import Callable, Iterable
from typing import Any


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def run_tasks(
    function: Callable[..., Any], tasks: Iterable[tuple], count: int, n_jobs: int | None
) -> list[Any]:
    if n_jobs == 1:
        results: Iterable[Any] = (function(*task) for task in tasks)
    else:
        from joblib import Parallel, delayed

        try:
            parallel = Parallel(n_jobs, return_as="generator")
        except ValueError:  # a backend that cannot hand results over one by one
            parallel = Parallel(n_jobs)
        results = parallel(delayed(function)(*task) for task in tasks)
    if _is_watched():
        from tqdm.auto import tqdm

        results = tqdm(results, total=count, delay=2, leave=False)
    return list(results)
