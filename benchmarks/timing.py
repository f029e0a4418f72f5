"""Clocks, peak memory and the printed table."""

import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, so that nothing is cached and its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_gb() -> float:
    """Linux only. `getrusage` would count the process that started this one."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e6


def line(work: str, ours: float, other: str, theirs: float, target: str, more: str = "") -> None:
    print(
        f"| {work} | {ours:.3g} s | {other}: {theirs:.3g} s | {ours / theirs:.3g} | {target} "
        f"| {more} |",
        flush=True,
    )
