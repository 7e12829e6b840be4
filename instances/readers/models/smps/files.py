"""The three files of a programme, which share a name and differ in its ending."""

import re
from pathlib import Path

from mipcallbacks.core.errors import InputError

_ROLES = {
    "cor": "cor",
    "core": "cor",
    "mps": "mps",
    "tim": "tim",
    "time": "tim",
    "sto": "sto",
    "stoch": "sto",
}
_NAME = re.compile(
    rf"(?P<stem>.*)\.(?P<ending>{'|'.join(_ROLES)})(?P<packing>(?:\.txt)?(?:\.(?:gz|bz2|xz|zip))?)",
    re.IGNORECASE,
)
TITLES = {"cor": "core file", "tim": "time file", "sto": "stochastic file"}


def role_of(file: str) -> str:
    """What the name's ending says: "cor", "tim", "sto", "mps", or nothing."""
    name = _NAME.fullmatch(Path(file).name)
    return _ROLES[name["ending"].lower()] if name else ""


def beside(file: str, role: str) -> str | None:
    """The file of this role with the same stem. Of several, the one whose name is most alike."""
    path = Path(file)
    if not (own := _NAME.fullmatch(path.name)):
        return None
    try:
        names = [name for each in sorted(path.parent.iterdir()) if (name := _NAME.fullmatch(each.name))]
    except OSError:  # a folder may let its files be read and not be listed
        names = list(filter(None, [_NAME.fullmatch(f"{own['stem']}.{role}{own['packing']}")]))
    found = [
        name
        for name in names
        if name["stem"].lower() == own["stem"].lower()
        and _ROLES[name["ending"].lower()] == role
        and path.with_name(name[0]).exists()
    ]
    found.sort(key=lambda name: (name["stem"] != own["stem"], name["packing"] != own["packing"]))
    return str(path.with_name(found[0][0])) if found else None


def all_three(file: str, named: dict[str, object]) -> dict[str, str]:
    """The files by role: the one that was given, those that settings name, and the rest from beside it."""
    own = role_of(file).replace("mps", "cor") or "cor"
    files = {own: file}
    for role, path in named.items():
        if path is None:
            continue
        if not isinstance(path, str | Path) or role == own:
            raise InputError(f"{role!r} must name the {TITLES[role]} beside a core, not {path!r}", file)
        files[role] = str(path)
    for role in TITLES:
        found = files.get(role) or beside(file, role) or (beside(file, "mps") if role == "cor" else None)
        if found is None:
            raise InputError(_missing(file, own, role), file)
        files[role] = found
    return files


def _missing(file: str, own: str, role: str) -> str:
    name = _NAME.fullmatch(Path(file).name)
    wanted = f"{name['stem'] if name else Path(file).stem}.{role}"
    cause = f"this {TITLES[own]} is one part of an SMPS programme, but its {TITLES[role]} {wanted} is missing"
    if own == "cor":
        return f"{cause}; put it beside this one, or name it with --set {role}=FILE"
    return f"{cause}; give the core file, and name this one with --set {own}=FILE"
