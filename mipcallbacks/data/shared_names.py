"""Sharing the names ``formulations`` and ``instances`` with a user's own folders.

Python takes one package for each name. It takes ours if theirs has no ``__init__.py``, or comes later in
``sys.path``. ``share`` then keeps their modules importable through ours, and where both have a module of one
name, theirs wins: their code ran before we were installed. Otherwise Python takes theirs, and ours is out of
reach. Either way, ``require_ours`` says what hides the module that is needed.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from mipcallbacks.core.errors import InputError

_PACKAGES = ("formulations", "instances")
_OUR_ROOT = Path(os.path.abspath(__file__)).parents[2]
"""Holds our three packages."""


class HiddenPackageError(InputError):
    """A user's file or folder has taken the name of a module of ours."""


def share(package: str) -> None:
    """Let a package of ours, which is being imported, also offer the user's modules under its name."""
    module = sys.modules[package]
    module.__path__ = _SharedPath(package)  # type: ignore[assignment]
    module.__class__ = _SharedPackage
    if _finder not in sys.meta_path:  # after hooks such as pytest's, which rewrites a user's assertions
        sys.meta_path.insert(sys.meta_path.index(PathFinder) if PathFinder in sys.meta_path else 0, _finder)


def put_ours_first() -> None:
    """For a process that runs none of the user's code, so that nothing of theirs has to win."""
    _finder.is_ours_first = True


def require_ours(*modules: str) -> None:
    """Raise ``HiddenPackageError`` if importing one of these, or a part of it, would give a user's file.

    It imports nothing, and passes over the modules of other packages.
    """
    for module in modules:
        package = module.partition(".")[0]
        if package not in _PACKAGES:
            continue
        spec = getattr(sys.modules.get(package), "__spec__", None) or find_spec(package)
        if spec is not None and spec.origin and not _is_in_a_copy_of_ours(Path(spec.origin)):
            raise _hidden(package, spec.origin)
        if module != package and not _finder.is_ours_first:
            _require_no_clash(".".join(module.split(".")[:2]))


def _require_no_clash(name: str) -> None:
    theirs, ours = _their_spec(name), _our_path(name)
    if theirs is None or not _is_ours(name):
        return
    if theirs.origin is None and ours.is_dir():  # both are folders, and their modules lie side by side
        for part in ours.iterdir():
            if not part.name.startswith(("__", ".")):
                _require_no_clash(f"{name}.{part.stem}")
    elif not _is_loaded_from_ours(name) and _holds_code(theirs):
        raise _hidden(name, theirs.origin or next(iter(theirs.submodule_search_locations or ())))


def _hidden(name: str, origin: str) -> HiddenPackageError:
    theirs = Path(origin).absolute()
    theirs = theirs.parent if theirs.name == "__init__.py" else theirs
    ways = f"Rename it, or leave {theirs.parents[name.count('.')]} off Python's path"
    return HiddenPackageError(
        f"{theirs} hides {name!r} of mipcallbacks, which is needed here. {ways}: Python puts the script's "
        "folder there, the current one under 'python -m', and those in PYTHONPATH"
    )


def _our_path(name: str) -> Path:
    return _OUR_ROOT.joinpath(*name.split("."))


def _is_ours(name: str) -> bool:
    path = _our_path(name)
    return (path / "__init__.py").is_file() or path.with_suffix(".py").is_file()


def _is_loaded_from_ours(name: str) -> bool:
    """As it may be if their folder came on the path later."""
    file = getattr(sys.modules.get(name), "__file__", None)
    return file is not None and Path(os.path.abspath(file)).is_relative_to(_our_path(name.partition(".")[0]))


def _is_in_a_copy_of_ours(file: Path) -> bool:
    """Whether it is the ``__init__.py`` of a package that lies beside a ``mipcallbacks``."""
    engine = file.parent.parent / "mipcallbacks" / "__init__.py"
    return file.name == "__init__.py" and file.is_file() and engine.is_file()


def _their_folders(name: str) -> list[str]:
    """For a dotted name. ``sys.path`` is read each time, since scripts and test runners change it."""
    parts = name.split(".")
    folders = [
        os.path.abspath(folder)
        for root in sys.path
        if isinstance(root, str)
        and os.path.isdir(folder := os.path.join(root, *parts))
        and not _is_in_a_copy_of_ours(Path(root, parts[0], "__init__.py"))
    ]
    return list(dict.fromkeys(folders))


def _their_spec(name: str) -> ModuleSpec | None:
    """Without an ``origin`` if it is a folder that has no ``__init__.py``."""
    parent, _, last = name.rpartition(".")
    # By its last part alone, for which Python does not look at the parent's path, where ours is too.
    found = PathFinder.find_spec(last, folders) if (folders := _their_folders(parent)) else None
    if found is None:
        return None
    if found.origin is not None:
        return PathFinder.find_spec(name, folders)
    spec = ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = _their_folders(name)
    return spec


def _holds_code(spec: ModuleSpec) -> bool:
    """False for a folder of data files, which Python would import as an empty package."""
    folders = spec.submodule_search_locations or ()
    return spec.origin is not None or any(any(Path(each).glob("*.py")) for each in folders)


class _Finder:
    """Finds a user's module under a package of ours, at any depth. The rest is left to Python."""

    is_ours_first = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        parent = name.rpartition(".")[0]
        if name.partition(".")[0] not in _PACKAGES or not _is_loaded_from_ours(parent):
            return None
        if (theirs := _their_spec(name)) is None or not _is_ours(name):
            return theirs
        is_beside_ours = theirs.origin is None and _our_path(name).is_dir()
        if self.is_ours_first or is_beside_ours or not _holds_code(theirs):
            return PathFinder.find_spec(name, [str(_our_path(parent))])
        return theirs


_finder = _Finder()


class _SharedPath(Sequence[str]):
    """A package's ``__path__``, for tools such as ``pkgutil``: the user's folders, and then ours."""

    def __init__(self, package: str) -> None:
        self._package = package

    def __iter__(self) -> Iterator[str]:
        return iter([*_their_folders(self._package), str(_our_path(self._package))])

    def __getitem__(self, index: Any) -> Any:
        return [*iter(self)][index]

    def __len__(self) -> int:
        return 1 + len(_their_folders(self._package))

    def __repr__(self) -> str:
        return repr([*iter(self)])


class _SharedPackage(ModuleType):
    """Lets ``from instances import name`` give the user's module, whatever we keep under that name."""

    def __getattribute__(self, name: str) -> Any:
        ours = super().__getattribute__
        if name.startswith("__") or _finder.is_ours_first:
            return ours(name)
        module = f"{ours('__name__')}.{name}"
        theirs = _their_spec(module) if name.isidentifier() else None
        has_module = theirs is not None and _holds_code(theirs)
        if name in ours("__all__"):
            return _FunctionAndModule(lambda: ours(name), module) if has_module else ours(name)
        if has_module:
            return import_module(module)
        if name.startswith("_") and name in ours("__dict__"):
            return ours(name)
        for initialiser in _their_initialisers(ours("__name__")):
            if name in vars(initialiser):
                return vars(initialiser)[name]
        return ours(name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing their instances/read.py binds that name here, where our own code still needs it.
        is_ours = name in self.__all__ or name in vars(self)
        if not (is_ours and isinstance(value, ModuleType) and not _is_ours(value.__name__)):
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Cloudpickle does this for a function that names a module, but only if that has the plain type."""
        return import_module, (self.__name__,)


_initialisers: dict[str, ModuleType] = {}


def _their_initialisers(package: str) -> Iterator[ModuleType]:
    """The ``__init__.py`` or ``package.py`` that ours hides by coming first in ``sys.path``, run once."""
    for root in [entry for entry in sys.path if isinstance(entry, str)]:
        spec = PathFinder.find_spec(package, [root])
        if spec is None or spec.loader is None or not spec.origin or _is_in_a_copy_of_ours(Path(spec.origin)):
            continue
        if spec.origin not in _initialisers:
            _initialisers[spec.origin] = module_from_spec(spec)  # first, since it may import from itself
            try:
                spec.loader.exec_module(_initialisers[spec.origin])
            except BaseException:
                del _initialisers[spec.origin]
                raise
        yield _initialisers[spec.origin]


class _FunctionAndModule:
    """Stands for a public function or class of ours, and for the user's module of the same name.

    A call goes to ours, and an attribute to theirs. So their ``instances/generate.py``, which may be a
    script, does not run when somebody calls ``instances.generate``.
    """

    def __init__(self, ours: Any, module: str) -> None:
        vars(self).update(_mipcallbacks_ours=ours, _mipcallbacks_module=module)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._mipcallbacks_ours()(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._mipcallbacks_module), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(import_module(self._mipcallbacks_module), name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        package, _, name = self._mipcallbacks_module.partition(".")
        return getattr, (sys.modules[package], name)
