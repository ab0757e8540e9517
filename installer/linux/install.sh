#!/bin/sh
# Installs EM Studio for this user: the app, a menu entry, its file type and the command.
set -eu
from=$(cd "$(dirname "$0")" && pwd -P)
data=${XDG_DATA_HOME:-$HOME/.local/share}
app=$data/emstudio
if [ -e "$app" ] && [ ! -f "$app/uninstall.sh" ]; then
    echo "$app holds something other than EM Studio. Move it away first." >&2
    exit 2
fi
mkdir -p "$data/applications" "$data/mime/packages" "$data/icons/hicolor/scalable/apps" "$HOME/.local/bin"
if [ "$from" != "$(cd "$app" 2>/dev/null && pwd -P)" ]; then
    rm -rf "$app.new"
    cp -Rp "$from" "$app.new"
    rm -rf "$app"
    mv "$app.new" "$app"
fi
cp "$app/_internal/emstudio/resources/icon.svg" "$data/icons/hicolor/scalable/apps/emstudio.svg"
cp "$app/emstudio.xml" "$data/mime/packages/"
ln -sfn "$app/emstudio" "$HOME/.local/bin/emstudio"
# A desktop file takes these signs within quotes only after backslashes, which it wants doubled.
quoted=$(printf %s "$app/emstudio" | sed 's/[\\"`$]/\\&/g; s/\\/\\\\/g; s/%/%%/g')
{ cat "$app/emstudio.desktop"; printf 'Exec="%s" %%F\n' "$quoted"; } > "$data/applications/emstudio.desktop"
update-mime-database "$data/mime" 2>/dev/null || true
update-desktop-database "$data/applications" 2>/dev/null || true
"$app/emstudio" --compile
printf 'EM Studio is in your menu. To remove it, run %s/uninstall.sh\n' "$app"
