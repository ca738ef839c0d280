"""`isofield sessions`"""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from pathlib import Path

from isofield.app.arguments.common import Parser, actions
from isofield.app.commands.console import as_lines, progress_line, show
from isofield.figures.descriptions import describe_scan
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress
from isofield.recordings.library import backup, trash
from isofield.recordings.library.index import Index
from isofield.recordings.library.library import Library
from isofield.recordings.subjects.session import Subject
from isofield.workflows.results import Json

Outcome = tuple[Json, list[str]]


def add_arguments(parser: Parser) -> None:
    action = actions(parser)
    action("list", "list the sessions that hold these words").add_argument("words", nargs="*")
    action("show", "show a session with its scans and its log").add_argument("id", metavar="ID")
    new, edit = action("new", "make a session and print its id"), action("edit", "change a session")
    edit.add_argument("id", metavar="ID")
    for sub in (new, edit):
        sub.add_argument("--name", help="the subject's name")
        sub.add_argument("--code", help="the subject's number")
        sub.add_argument("--born", metavar="1970-12-31")
        sub.add_argument("--sex", choices=["female", "male", "other", ""])
        sub.add_argument("--notes")
    sub = action("move", "file a scan under another session")
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("id", metavar="ID")
    delete = action("delete", "move a session or a scan to the trash")
    delete.add_argument("target", metavar="ID|FILE")
    action("undo", "put back what was deleted last")
    for sub in (delete, action("empty-trash", "remove what was deleted, for good")):
        sub.add_argument("--yes", action="store_true", help="do not ask first")
    sub = action("backup", "write some sessions, or all, to a ZIP file")
    sub.add_argument("file", type=Path, metavar="OUT.zip")
    sub.add_argument("ids", nargs="*", metavar="ID")
    sub.add_argument("--overwrite", action="store_true", help="replace an existing output")
    sub.add_argument("--ignore-checksums", action="store_true", help="take damaged files too")
    action("restore", "add a backup's sessions").add_argument("file", type=Path, metavar="IN.zip")


def run(arguments: Namespace) -> int:
    with progress_line("Working") as progress:
        result, lines = _ACTIONS[arguments.action or "list"](Library(), arguments, progress)
    return show(result, lines, arguments)


def _fresh_index(library: Library, progress: Progress) -> Index:
    index = Index(library)
    index.catch_up(progress)
    return index


def _list(library: Library, arguments: Namespace, progress: Progress) -> Outcome:
    rows = _fresh_index(library, progress).search(" ".join(getattr(arguments, "words", [])))
    lines = [f"{r.id}  {r.scans:3} scans  {r.subject}  {r.problem}".rstrip() for r in rows]
    return {"sessions": [asdict(found) for found in rows]}, lines or ["No session was found"]


def _show(library: Library, arguments: Namespace, progress: Progress) -> Outcome:
    session, folder = library.read(arguments.id), library.folder(arguments.id)
    scans = _fresh_index(library, progress).scans(session.id)
    rows = [(key.capitalize(), value) for key, value in asdict(session.subject).items() if value]
    if session.notes:
        rows.append(("Notes", session.notes))
    rows += [("Scan", f"{folder / scan.name}  {describe_scan(scan)}") for scan in scans]
    rows += [("Log", " ".join(entry)) for entry in session.log]
    recordings = [
        {
            "file": str(folder / s.name),
            "duration_s": s.duration_s,
            "empty_room": s.empty_room,
            "problem": s.problem,
        }
        for s in scans
    ]
    return asdict(session) | {"folder": str(folder), "recordings": recordings}, as_lines(
        session.id, rows
    )


def _subject(arguments: Namespace, before: Subject) -> Subject:
    given = {f.name: getattr(arguments, f.name) for f in fields(Subject)}
    return replace(before, **{key: value for key, value in given.items() if value is not None})


def _new(library: Library, arguments: Namespace, _: Progress) -> Outcome:
    session = library.create(_subject(arguments, Subject()), notes=arguments.notes or "")
    return {"id": session.id, "folder": str(library.folder(session.id))}, [session.id]


def _edit(library: Library, arguments: Namespace, progress: Progress) -> Outcome:
    before = library.read(arguments.id)
    notes = before.notes if arguments.notes is None else arguments.notes
    library.edit(before.id, progress, subject=_subject(arguments, before.subject), notes=notes)
    result, lines = _show(library, arguments, progress)
    return result | {"warnings": Index(library).problems([before.id])}, lines


def _move(library: Library, arguments: Namespace, progress: Progress) -> Outcome:
    moved = library.move(arguments.file, arguments.id, progress)
    warnings = _fresh_index(library, progress).problems([arguments.id])
    return {"file": str(moved), "warnings": warnings}, [f"Moved to {moved}"]


def _ask(question: str, arguments: Namespace) -> None:
    if arguments.yes:
        return
    if not sys.stdin.isatty():
        raise IsofieldError(f"{question} Add --yes to confirm")
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise IsofieldError("nothing was deleted")


def _delete(library: Library, arguments: Namespace, _: Progress) -> Outcome:
    target, is_file = arguments.target, arguments.target.endswith(".h5")
    session_id = library.session_of(Path(target)) if is_file else library.folder(target).name
    _ask(f"Delete {target}?", arguments)
    gone = (
        trash.delete_recording(library, Path(target))
        if is_file
        else trash.delete_session(library, session_id)
    )
    return {"deleted": str(gone)}, [f"Deleted {gone}; `isofield sessions undo` puts it back"]


def _undo(library: Library, _arguments: Namespace, _: Progress) -> Outcome:
    back = trash.undo_delete(library)
    warnings = Index(library).problems([back.session_id])
    return {"restored": str(back), "warnings": warnings}, [f"Put back {back}"]


def _empty_trash(library: Library, arguments: Namespace, _: Progress) -> Outcome:
    _ask("Remove all deleted sessions and scans for good?", arguments)
    count = trash.empty_trash(library)
    return {"removed": count}, [f"Removed {count} items"]


def _backup(library: Library, arguments: Namespace, progress: Progress) -> Outcome:
    done = backup.back_up(
        library,
        arguments.file,
        arguments.ids,
        arguments.overwrite,
        progress,
        ignore_checksums=arguments.ignore_checksums,
    )
    count = len(done.session_ids)
    result = {"file": str(arguments.file), "sessions": count, "warnings": done.warnings}
    return result, [f"Backed up {count} sessions"]


def _restore(library: Library, arguments: Namespace, progress: Progress) -> Outcome:
    done = backup.restore(library, arguments.file, progress)
    result = {"sessions": done.session_ids, "warnings": done.warnings}
    return result, [f"Restored {len(done.session_ids)} sessions"]


_ACTIONS: dict[str, Callable[[Library, Namespace, Progress], Outcome]] = {
    "list": _list,
    "show": _show,
    "new": _new,
    "edit": _edit,
    "move": _move,
    "delete": _delete,
    "undo": _undo,
    "empty-trash": _empty_trash,
    "backup": _backup,
    "restore": _restore,
}
