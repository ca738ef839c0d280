"""The grammar of the commands that run devices and keep sessions."""

from pathlib import Path

from isofield.app.arguments.common import (
    Commands,
    Parser,
    actions,
    import_options,
    positive,
)


def setup_options(parser: Parser, required: bool = True) -> None:
    add = parser.add_mutually_exclusive_group(required=required).add_argument
    add("--device", metavar="SPEC", help="such as sim:chest36 or lsl:NAME; see `isofield devices`")
    add("--setup", metavar="NAME", help="a saved set-up")
    add = parser.add_argument
    add(
        "--gain", metavar="[CHANNEL=]T,…", help="tesla for one volt or count, for all or by channel"
    )
    add(
        "--array",
        metavar="NAME",
        help="whose calibrations these are; by default named after the device",
    )
    add("--rename", metavar="CHANNEL=NAME,…", help="the geometry's names for the device's channels")


def _setup_actions(parser: Parser) -> None:
    action = actions(parser)
    action("list", "list the saved set-ups")
    action("delete", "delete a set-up").add_argument("name", metavar="NAME")
    save = action("save", "save a device with its gains and geometry")
    save.add_argument("name", metavar="NAME")
    save.add_argument("--overwrite", action="store_true", help="replace one of that name")
    setup_options(save)
    import_options(save)


def _session_actions(parser: Parser) -> None:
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
    action("restore", "add a backup's sessions").add_argument("file", type=Path, metavar="IN.zip")


def add(command: Commands) -> None:
    command.package = "acquire."
    sub = command(
        "simulate", "write a simulated recording with its truth", reads=False, writes=True
    )
    sub.add_argument("output", type=Path, metavar="OUT.h5")
    sub.add_argument(
        "--array", metavar="PRESET", help="preset or geometry table (default: chest36)"
    )
    sub.add_argument("--seconds", type=positive, default=30.0, metavar="S", help="default: 30")
    sub.add_argument("--seed", type=int, metavar="N", help="default: 0")
    sub.add_argument("--environment", help="shielded (default), light or ward")
    sub.add_argument("--subject", help="healthy (default), abnormal, ectopic or none")
    sub.add_argument(
        "--errors", help="of gain and pose: none, typical (default), large or misplaced"
    )
    sub.add_argument("--faults", metavar="A,B", help="dead, noisy, saturated, hum, spikes, jumps")
    sub.add_argument("--rate", type=positive, metavar="HZ", help="default: 1000")
    sub.add_argument("--bpm", type=positive, help="heart rate (default: 70)")
    sub.add_argument("--mains", type=positive, metavar="HZ", help="default: 50")

    sub.add_argument(
        "--grid", metavar="6x6@40", help="move the array over a grid, --seconds at each place"
    )

    sub = command("record", "record from a device; Ctrl-C stops", reads=True, writes=True)
    sub.add_argument("output", nargs="?", type=Path, metavar="OUT.h5")
    setup_options(sub)
    sub.add_argument("--seconds", type=positive, metavar="S", help="default: until stopped")
    sub.add_argument("--session", metavar="ID", help="file the scan in a session, not as OUT.h5")
    sub.add_argument("--empty-room", action="store_true", help="mark it as a scan of the room")
    sub.add_argument(
        "--grid", metavar="6x6@40", help="be guided over a grid, --seconds at each place"
    )
    sub.add_argument("--quality", action="store_true", help="print the verdict every 5 s")

    sub = command("recover", "finish an interrupted recording", reads=False, writes=True)
    sub.add_argument("output", nargs="?", type=Path, metavar="OUT.h5", help="omit it to list them")
    sub.add_argument("--to", type=Path, metavar="DIR", help="write the file in another folder")

    sub = command("devices", "list the kinds of device, or look for one", reads=False, writes=False)
    sub.add_argument("device", nargs="?", metavar="SPEC", help="such as lsl, serial or nidaq")

    _setup_actions(command("setups", "list, save and delete set-ups", reads=False, writes=False))
    _session_actions(command("sessions", "find and manage sessions", reads=False, writes=False))
