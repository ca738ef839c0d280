#!/bin/sh
# Lists the bundle that this script lies in among the user's applications.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
share=${XDG_DATA_HOME:-$HOME/.local/share}
mkdir -p "$share/applications" "$share/icons/hicolor/scalable/apps"
cp "$here/isofield.svg" "$share/icons/hicolor/scalable/apps/"
{
    grep -v '^Exec=' "$here/isofield.desktop"
    printf 'Exec="%s/isofield" %%f\n' "$here"
} > "$share/applications/isofield.desktop"
echo "Added $share/applications/isofield.desktop"
