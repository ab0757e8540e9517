#!/bin/sh
# Removes what install.sh put in place. Studies, preferences and your own lessons stay.
set -eu
data=${XDG_DATA_HOME:-$HOME/.local/share}
app=$data/emstudio
if [ ! -f "$app/uninstall.sh" ]; then
    echo "EM Studio is not installed in $app." >&2
    exit 2
fi
if [ "$(readlink "$HOME/.local/bin/emstudio")" = "$app/emstudio" ]; then
    rm "$HOME/.local/bin/emstudio"
fi
rm -f "$data/applications/emstudio.desktop" "$data/mime/packages/emstudio.xml" \
    "$data/icons/hicolor/scalable/apps/emstudio.svg"
rm -rf "$app"
update-mime-database "$data/mime" 2>/dev/null || true
update-desktop-database "$data/applications" 2>/dev/null || true
echo "EM Studio has been removed."
