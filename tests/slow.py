"""Finds the tests that `make quick` leaves out: those that use the real data or start a process.

It reads the names in a test's code, in its fixtures, and in every helper of `tests/` and `harness/` that
those name in turn. A test that is long for another reason carries `@pytest.mark.slow` itself.
"""

import inspect
from functools import cache
from types import CodeType, ModuleType

# The ways to the real data, to an outside program and to a subprocess. A fixture that is asked for at run
# time cannot be followed, so that counts too.
_SLOW_NAMES = {"data_folder", "program", "subprocess", "create_subprocess_exec", "getfixturevalue"}
_FOLLOWED_PACKAGES = ("tests", "harness")


def is_slow(item):
    """Whether a collected test, or any of its fixtures, leads to one of the slow names."""
    fixtures = item._fixtureinfo.name2fixturedefs.values()
    functions = [item.function, *(definitions[-1].func for definitions in fixtures)]
    return any(map(leads_to_slow_name, functions))


@cache
def leads_to_slow_name(function):
    waiting = _functions_of(function)
    seen = set(waiting)
    while waiting:
        current = waiting.pop()
        names = _names(current.__code__)
        if names & _SLOW_NAMES:
            return True
        for value in _named_values(current, names):
            new = set(_functions_of(value)) - seen
            seen |= new
            waiting += new
    return False


def _names(code):
    """The globals and attributes that code names, with those of its inner functions."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names(constant)
    return names


def _named_values(function, names):
    """The globals that a function names, and what it names in the modules among them."""
    values = [function.__globals__[name] for name in names & function.__globals__.keys()]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        values += [vars(module)[name] for name in names & vars(module).keys()]
    return values


def _functions_of(value):
    """A helper without its decorators, or the methods of a helper class. Nothing for any other value."""
    if not callable(value) or not str(getattr(value, "__module__", "")).startswith(_FOLLOWED_PACKAGES):
        return []
    if inspect.isclass(value):
        return [method for _, method in inspect.getmembers(value, inspect.isfunction)]
    if getattr(value, "is_hypothesis_test", False):
        value = value.hypothesis.inner_test
    value = inspect.unwrap(value)
    return [value] if inspect.isfunction(value) else []
