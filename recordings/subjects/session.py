"""A session: one subject's visit, as `session.json` in the folder of its recordings."""

from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.home import read_json, write_json

SESSION_VERSION = 1
SESSION_FILE = "session.json"
SEXES = ("", "female", "male", "other")


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


@dataclass(frozen=True)
class Subject:
    """`code` is the subject's number in a hospital or a study. `born` is written 1970-12-31."""

    name: str = ""
    code: str = ""
    born: str = ""
    sex: str = ""

    def __post_init__(self) -> None:
        # The messages leave the value out, since errors end up in logs.
        try:
            born = date.fromisoformat(self.born) if self.born else None
        except ValueError:
            raise IsofieldError("write the date of birth as year-month-day: 1970-12-31") from None
        if born and born > date.today():
            raise IsofieldError("the date of birth lies in the future")
        if self.sex not in SEXES:
            raise IsofieldError(f"the sex must be {', '.join(SEXES[1:])}, or left empty")

    @property
    def label(self) -> str:
        if self.name and self.code:
            return f"{self.name} ({self.code})"
        return self.name or self.code or "Unnamed subject"


@dataclass(frozen=True)
class Session:
    """`id` is its folder's name. `log` has a time and a text for each change, never a name."""

    id: str
    created: str
    subject: Subject = field(default_factory=Subject)
    device: str = ""
    notes: str = ""
    log: tuple[tuple[str, str], ...] = ()

    def logged(self, text: str) -> "Session":
        return replace(self, log=(*self.log, (now(), text)))

    def moved_to(self, scan_name: str) -> str | None:
        """Return the session that the log last says a scan of this name was moved away to."""
        for _, text in reversed(self.log):
            if text.startswith(f"moved {scan_name} "):
                return text.split()[-1] if text.startswith(f"moved {scan_name} to ") else None
        return None


def read_session(folder: Path) -> Session:
    path = folder / SESSION_FILE
    content = read_json(path, "isofield-session", SESSION_VERSION)
    try:
        subject = Subject(**{key: str(value) for key, value in content["subject"].items()})
        log = tuple((str(time), str(text)) for time, text in content["log"])
        created, device, notes = (str(content[key]) for key in ("created", "device", "notes"))
    except (KeyError, TypeError, ValueError, AttributeError):
        raise IsofieldError(f"{path}: the session file is damaged") from None
    return Session(folder.name, created, subject, device, notes, log)


def write_session(folder: Path, session: Session) -> None:
    content = {key: value for key, value in asdict(session).items() if key != "id"}
    write_json(folder / SESSION_FILE, "isofield-session", SESSION_VERSION, content, in_place=True)
