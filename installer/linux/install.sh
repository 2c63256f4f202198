#!/bin/sh
# Installs the bundle that this script lies in, or removes it. Needs no root.
set -eu

usage() {
    cat <<END
usage: install.sh [--uninstall] [--prefix FOLDER]

Copies CT Studio to FOLDER/lib/ctstudio, and adds the command 'ctstudio', a desktop entry, its icon
and the type of .ctstudio files. FOLDER is ~/.local unless given; /usr/local serves all users.
END
}

fail() {
    printf 'install.sh: %s\n' "$1" >&2
    exit 1
}

here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd -P)
action=install_all prefix='' data=''
while [ $# -gt 0 ]; do
    case $1 in
        --uninstall) action=uninstall_all ;;
        --prefix) [ -n "${2:-}" ] || fail "--prefix needs a folder"; prefix=$2; shift ;;
        -h | --help) usage; exit ;;
        *) usage >&2; exit 2 ;;
    esac
    shift
done

# An installed copy notes where its parts went, so that it needs no telling.
record=installed-to
if [ -z "$prefix" ] && [ -f "$here/$record" ]; then
    { IFS= read -r prefix; IFS= read -r data; } < "$here/$record"
elif [ -z "$prefix" ]; then
    prefix=$HOME/.local data=${XDG_DATA_HOME:-}
fi
case $prefix in /*) ;; *) prefix=$PWD/$prefix ;; esac
data=${data:-$prefix/share}
target=$prefix/lib/ctstudio
link=$prefix/bin/ctstudio
entry=$data/applications/ctstudio.desktop
mime=$data/mime/packages/ctstudio.xml

is_our_link() {
    [ "$(readlink "$link" || true)" = "$target/ctstudio" ]
}

refresh_desktop() {
    # Each is optional: desktops also look for changes by themselves.
    update-desktop-database "$data/applications" 2> /dev/null || true
    update-mime-database "$data/mime" > /dev/null 2>&1 || true
    touch -c "$data/icons/hicolor"
}

copy_bundle() {
    # The old version goes only once the new one is whole, and is known to start.
    mkdir -p "$prefix/lib"
    staging=$(mktemp -d "$target.XXXXXX")
    trap 'rm -rf "$staging"' EXIT
    trap 'exit 130' HUP INT TERM
    cp -RP "$here/." "$staging"
    chmod -R u+w,go+rX "$staging"
    "$staging/ctstudio" --version > /dev/null || fail "the bundle does not start on this system, as shown above"
    printf '%s\n' "$prefix" "$data" > "$staging/$record"
    rm -rf "$target"
    mv "$staging" "$target"
}

write_entry() {
    # A desktop's PATH often lacks ~/.local/bin. The path is escaped for the command, and again for the file.
    quoted=$(printf '%s' "$target/ctstudio" | sed 's/[\\"`$]/\\&/g; s/\\/\\\\/g; s/%/%%/g')
    while IFS= read -r line; do
        case $line in
            Exec=*) printf 'Exec="%s" %%f\n' "$quoted" ;;
            *) printf '%s\n' "$line" ;;
        esac
    done < "$target/share/ctstudio.desktop" > "$entry"
}

mention_missing_libraries() {
    qt=$target/_internal/PyQt6/Qt6
    missing=$(LC_ALL=C LD_LIBRARY_PATH=$target/_internal ldd "$qt/plugins/platforms/libqxcb.so" 2> /dev/null |
        sed -n 's/ => not found//p' | sort -u | xargs)
    [ -z "$missing" ] || echo "The commands work, but the window needs these from your package manager: $missing"
}

install_all() {
    [ -x "$here/ctstudio" ] || fail "there is no bundle beside this script, in $here"
    [ ! -e "$target" ] || [ -f "$target/$record" ] || fail "$target is in the way, and this script did not make it"
    case $(realpath -m "$target")/ in "$here"/?*) fail "the prefix lies inside the bundle" ;; esac
    copy_bundle
    mkdir -p "$prefix/bin" "$data/applications" "$data/mime/packages" "$data/icons"
    cp -R "$target/share/icons/hicolor" "$data/icons/"
    cp "$target/share/ctstudio.xml" "$mime"
    write_entry
    refresh_desktop
    echo "CT Studio is installed in $target, and is in the desktop's menu."
    if is_our_link || { [ ! -e "$link" ] && ln -sf "$target/ctstudio" "$link"; }; then
        case :$PATH: in
            *:"$prefix/bin":*) ;;
            *) echo "To type 'ctstudio', add $prefix/bin to your PATH." ;;
        esac
    else
        echo "$link is another program, and stays. The command is $target/ctstudio."
    fi
    mention_missing_libraries
    echo "To remove it, run $target/install.sh --uninstall"
}

uninstall_all() {
    [ -f "$target/$record" ] || fail "CT Studio is not installed in $target"
    { read -r _; IFS= read -r data; } < "$target/$record"
    if is_our_link; then rm "$link"; fi
    rm -f "$data/applications/ctstudio.desktop" "$data/mime/packages/ctstudio.xml" "$data"/icons/hicolor/*/apps/ctstudio.*
    rm -rf "$target"
    refresh_desktop
    echo "CT Studio is removed. Your preferences and scanner profiles (~/.local/share/ctstudio) stay,"
    echo "and so do its compiled kernels (~/.cache/ctstudio)."
}

$action
