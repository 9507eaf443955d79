"""The mark of data and agents that have seen a test city.

It is the attribute `test_cities`, a tuple of the cities' names, on any object that an agent holds.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

from mmw_agents.registry import Agent, make_solver
from mmw_gym.channels.traces.storage import TEST_CITIES
from mmw_gym.support.errors import doubt

MARK = "test_cities"


def warn_of_test_cities(cities: Sequence[str], what: str) -> None:
    if cities:
        doubt(
            f"{what} uses the test city {' and '.join(cities)}, on which nothing may be trained or "
            "tuned. It is marked, and the Drive suite shows the mark; use munich-routes instead"
        )


def cities_seen_by(agent: Agent) -> tuple[str, ...]:
    """The test cities that an agent was trained on: empty if it bears no mark.

    It looks into the agent's stages, and into whatever a user's object or function holds.
    """
    return marks_within(make_solver(agent))


def marks_within(root: object) -> tuple[str, ...]:
    """As `cities_seen_by`, of anything that is already built."""
    found, waiting, seen = set[str](), [root], dict[int, object]()
    while waiting:
        if id(value := waiting.pop()) not in seen:
            seen[id(value)] = value  # kept alive, or its id could pass to another
            state = {} if isinstance(value, ModuleType) else getattr(value, "__dict__", {})
            mark = state.get(MARK, getattr(type(value), MARK, None))
            if isinstance(mark, str | list | tuple | set | frozenset):
                found.add(_letters(str(mark)))
            waiting += [state, *_held_by(value)] if state else _held_by(value)
    names = {city: _letters(city.removesuffix("-routes")) for city in TEST_CITIES}
    return tuple(city for city, name in names.items() if any(name in each for each in found))


def _letters(text: str) -> str:
    """So that "San Francisco" is as good a mark as "san-francisco-routes"."""
    return "".join(filter(str.isalpha, text.casefold()))


def _is_users(function: FunctionType) -> bool:
    """Or the search would go on through the whole of a library."""
    is_installed = "site-packages" in function.__code__.co_filename
    return not is_installed and not str(function.__module__).startswith("mmw_")


def _held_by(value: Any) -> Iterable[object]:
    """Beside its attributes."""
    match value:
        case dict():
            return value.values()
        case list() | tuple():
            return value
        case partial():
            return value.func, value.args, value.keywords
        case MethodType():
            return value.__self__, value.__func__
        case FunctionType():
            named = map(value.__globals__.get, value.__code__.co_names)
            held = [value.__defaults__, *(named if _is_users(value) else ())]
            for cell in value.__closure__ or ():
                with suppress(ValueError):  # the cell is empty
                    held.append(cell.cell_contents)
            return held
    return ()
