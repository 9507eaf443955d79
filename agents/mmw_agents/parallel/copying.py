"""Pickling that takes the user's code along, with the state of the user's modules.

Plain pickle and cloudpickle store a function of an imported module by name. Whoever loads it then
imports the module afresh, and loses all that was set since, such as a network's trained weights.
And within one process, cloudpickle hands back the original of a class, with its attributes. Here
each load builds new functions, classes and modules. Only libraries go by name.
"""

import builtins
import dis
import importlib.util
import io
import marshal
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import suppress
from enum import EnumType
from functools import cache, cached_property, lru_cache
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

OUR_PACKAGES = ("mmw_gym", "mmw_agents", "mmw_datasets", "mmw_cli")
Reduced = tuple[Any, ...]
"""What `__reduce__` returns."""

_OF_MODULE = ("__name__", "__file__", "__package__", "__path__")
_OF_FUNCTION = ("__qualname__", "__module__", "__doc__", "__defaults__", "__kwdefaults__")
_OF_NEW_CLASS = ("__module__", "__slots__", "__orig_bases__")
_MADE_BY_PYTHON = {
    *("__builtins__", "__loader__", "__spec__", "__cached__", "__warningregistry__"),
    *("__dict__", "__weakref__", "__slotnames__", "_abc_impl"),
}
_SEES_ALL_GLOBALS = {"globals", "eval", "exec"}
_CachedFunction = type(cache(len))


class Namespace:
    """Stands for a module of the user's. It loads as a module with only a name and a place."""

    def __init__(self, names: dict[str, Any]) -> None:
        self.identity = {key: names[key] for key in _OF_MODULE if key in names}
        if "__path__" in names:
            self.identity["__path__"] = list(names["__path__"])

    def __reduce__(self) -> Reduced:
        return _new_module, (self.identity,)


class Copier(cloudpickle.Pickler):  # type: ignore[misc]
    """Stores the user's functions, classes and modules by value."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.namespaces: dict[int, Namespace] = {}
        self.has_user_code = False

    def reducer_override(self, value: Any) -> Any:
        match value:
            case FunctionType() if not goes_by_name(value):
                return self._function(value)
            case type() if not goes_by_name(value):
                self.has_user_code = True
                return _class(value)
            case ModuleType() if is_users(value):
                names = _without_machinery(vars(value))
                return _same, (self._namespace(vars(value)),), names, None, None, _set_all
            case CodeType():  # cloudpickle drops the file's name, which tracebacks need
                return marshal.loads, (marshal.dumps(value),)
            case CellType():
                contents = {}
                with suppress(ValueError):  # it is empty
                    contents["cell_contents"] = value.cell_contents
                return _new_cell, (), contents, None, None, _set_all
            case cached_property():
                return cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, _CachedFunction) and not goes_by_name(value):
            if value.cache_info().currsize:  # what it holds may have been changed since
                raise TypeError(f"the cache of {value.__wrapped__.__name__} cannot be copied")
            return _new_cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)

    def _namespace(self, names: dict[str, Any]) -> Namespace:
        self.has_user_code = True
        return self.namespaces.setdefault(id(names), Namespace(names))

    def _function(self, function: FunctionType) -> Reduced:
        names, code = function.__globals__, function.__code__
        attributes = {key: getattr(function, key) for key in (*_OF_FUNCTION, "__annotations__")}
        state: dict[str, Any] = {"attributes": attributes | vars(function), "globals": {}}
        home: Any = sys.modules.get(names.get("__name__", ""))
        if home is None or vars(home) is not names or is_users(home):
            home, (used, imported) = self._namespace(names), _names_in(code)
            if own := [name for name in imported if _is_users_import(name)]:
                raise TypeError(f"{function.__name__} imports {own[0]}; import it at the top")
            wanted = names if _SEES_ALL_GLOBALS & set(used) else used
            state["globals"] = _without_machinery({n: names[n] for n in wanted if n in names})
            state["__imports__"] = list(_submodules(list(state["globals"].values()), used))
        parts = code, home, function.__name__, function.__closure__
        return _new_function, parts, state, None, None, _fill_function


class StrictLoader(pickle.Unpickler):
    """Fails where something of the user's went by name after all."""

    def find_class(self, module: str, name: str) -> Any:
        if module in sys.modules and is_users(sys.modules[module]):
            raise TypeError(f"{module}.{name} can only be copied by its name")
        return super().find_class(module, name)


def is_users(module: ModuleType) -> bool:
    """Whether it is a script, Python outside the installed libraries, or builds on mmw-gym."""
    name = getattr(module, "__name__", "")
    package = name.partition(".")[0]
    if name == "__main__":
        return True
    if package in OUR_PACKAGES or package in sys.builtin_module_names:
        return False
    root = vars(sys.modules.get(package, module))
    place = root.get("__file__") or next(iter(root.get("__path__", ())), None)
    if not (vars(module).get("__file__") or ".py").endswith(".py"):  # compiled
        return False
    if place is None:
        return package not in sys.stdlib_module_names
    return not _is_installed(place) or _uses_us(module)


def goes_by_name(value: Any) -> bool:
    """Whether a library offers this function or class under its own name."""
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    if isinstance(value, type) and not value.__flags__ & (1 << 9):  # not made by a class statement
        return True
    if module is None or is_users(module):
        return False
    if isinstance(value, type):  # cloudpickle knows the odd ones
        return True
    found: Any = module
    for part in value.__qualname__.split("."):
        found = getattr(found, part, None)
    return found is value


@cache
def _is_installed(place: str) -> bool:
    path = Path(place).resolve()
    roots = [sysconfig.get_path("stdlib"), *site.getsitepackages()]
    is_in_site = bool({"site-packages", "dist-packages"} & set(path.parts))
    return is_in_site or any(path.is_relative_to(Path(root).resolve()) for root in roots)


@cache
def _uses_us(module: ModuleType) -> bool:
    values = list(vars(module).values())
    origins = [v.__name__ for v in values if type(v) is ModuleType]
    origins += [v.__module__ for v in values if issubclass(type(v), type | FunctionType)]
    return any(str(origin).partition(".")[0] in OUR_PACKAGES for origin in origins)


def _is_users_import(name: str) -> bool:
    package = name.partition(".")[0]
    if not package or package in sys.modules:
        return not package or is_users(sys.modules.get(name) or sys.modules[package])
    spec = None if package in OUR_PACKAGES else importlib.util.find_spec(package)
    place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
    return bool(place and Path(place).exists() and not _is_installed(place))


@lru_cache(4096)
def _names_in(code: CodeType) -> tuple[list[str], list[str]]:
    """The globals that the code and its inner functions name, then what they import.

    Attributes come with a leading dot, as do relative imports.
    """
    used, imported, steps = [], [], list(dis.get_instructions(code))
    for index, step in enumerate(steps):
        if step.opname.endswith(("_GLOBAL", "LOAD_NAME", "_OR_GLOBALS")):
            used.append(step.argval)
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            used.append(f".{step.argval}")
        elif step.opname == "IMPORT_NAME":
            level = [each.argval for each in steps[:index] if each.opname != "EXTENDED_ARG"][-2]
            imported.append("." * level + step.argval)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            used, imported = used + _names_in(inner)[0], imported + _names_in(inner)[1]
    return list(dict.fromkeys(used)), imported


def _submodules(values: list[Any], used: list[str]) -> Iterator[ModuleType]:
    """Those that code may reach as attributes, and that importing their package may not bring."""
    for module in values:
        if isinstance(module, ModuleType) and not is_users(module):
            names = [module.__name__ + name for name in used if name.startswith(".")]
            found = [sys.modules[name] for name in names if name in sys.modules]
            found = [each for each in found if getattr(each, "__name__", None) in names]
            yield from [*found, *_submodules(found, used)]


def _class(kind: type) -> Reduced:
    own = _without_machinery(dict(vars(kind)))
    own = {k: v for k, v in own.items() if not isinstance(v, types.MemberDescriptorType)}
    first = {key: own.pop(key) for key in _OF_NEW_CLASS if key in own}
    if isinstance(kind, EnumType):
        if "__init__" in own:
            raise TypeError(f"the members of {kind.__name__} cannot be copied")
        first |= {name: member.value for name, member in dict[str, Any](kind.__members__).items()}
        own = {k: v for k, v in own.items() if k not in first and not k.startswith("_")}
    first["__qualname__"] = kind.__qualname__
    parts = type(kind), kind.__name__, kind.__bases__, first
    return _new_class, parts, own, None, None, _set_all


def _without_machinery(names: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in names.items() if key not in _MADE_BY_PYTHON}


def _same(value: Any) -> Any:
    return value


def _set_all(target: Any, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)


def _new_module(identity: dict[str, Any]) -> ModuleType:
    module = ModuleType("copy")
    vars(module).update(identity, __builtins__=builtins)
    return module


def _new_cell() -> CellType:
    return CellType()


def _new_cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _new_function(code: CodeType, home: ModuleType, name: str, closure: Any) -> FunctionType:
    return FunctionType(code, vars(home), name, None, closure)


def _fill_function(function: FunctionType, state: dict[str, Any]) -> None:
    _set_all(function, state["attributes"])
    function.__globals__.update(state["globals"])


def _new_class(meta: type, name: str, bases: tuple[type, ...], first: dict[str, Any]) -> type:
    return types.new_class(name, bases, {"metaclass": meta}, lambda body: body.update(first))
