"""Background work in which the newest request always wins."""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from rarlab.support.messages import message_of

from .recipe import Memory, Recipe

Deliver = Callable[[Callable[[], None]], None]
_PATIENCE = 0.8  # seconds before work is reported as long


class Latest:
    """Runs one visitor's recipes on a thread, and cancels them when others replace them.

    `deliver` gets a function to call on the page's own thread. That function calls
    `show(recipe, values, is_last)`, `fail(message)`, or `note(text)` on how long work is going,
    unless it is out of date by then. `explain` makes the message of a refusal.
    """

    def __init__(
        self,
        deliver: Deliver,
        show: Callable[[Recipe, dict[str, Any], bool], None],
        fail: Callable[[str], None],
        note: Callable[[str], None] = lambda text: None,
        explain: Callable[[Exception], str] = message_of,
    ) -> None:
        self._deliver, self._show, self._fail, self._note = deliver, show, fail, note
        self._explain = explain
        self._memory: Memory = {}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="rarlab-page")
        self._replaced = threading.Event()

    def start(self, recipes: list[Recipe]) -> None:
        self.cancel()
        self._replaced = threading.Event()
        self._thread.submit(self._run, self._replaced, recipes)

    def cancel(self) -> None:
        self._replaced.set()

    def close(self) -> None:
        self.cancel()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _run(self, replaced: threading.Event, recipes: list[Recipe]) -> None:
        due, solving, doing, most = time.monotonic() + _PATIENCE, "", "Computing", 0.0

        first = next(each for each in recipes if each.figures or each is recipes[-1])

        def on_gap(gap: float) -> None:
            nonlocal solving
            solving = f"Solving: gap {gap:.1e}" if gap < math.inf else "Seeking a feasible design…"

        def stop_if_replaced(done: float) -> None:
            nonlocal due, most
            if replaced.is_set():
                raise CancelledError
            most = max(most, done)
            if time.monotonic() > due:
                due = time.monotonic() + _PATIENCE / 2
                post(self._note, solving or f"{doing}: {min(most, 0.99):.0%}")

        def post(action: Callable[..., None], *arguments: Any) -> None:
            self._deliver(lambda: None if replaced.is_set() else action(*arguments))

        try:
            for recipe in recipes:
                solving, most = "", 0.0
                if recipe is not first and recipe.figures:
                    replaced.wait(0.3)  # leaves the cores to the browser while it draws
                    due, doing = time.monotonic() + _PATIENCE, "Refining"
                stop_if_replaced(0)
                values = recipe.compute(self._memory, progress=stop_if_replaced, on_gap=on_gap)
                post(self._show, recipe, values, recipe is recipes[-1])
        except CancelledError:
            pass
        except (TypeError, ValueError) as error:
            post(self._fail, self._explain(error))
        except Exception as error:
            logging.getLogger(__name__).exception("A page's computation failed")
            post(self._fail, f"The computation failed: {error!r}")
