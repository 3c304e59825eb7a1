# shellcheck shell=bash
# Fetches and unpacks Debian packages with a private apt. It needs no privilege,
# runs no maintainer script and leaves the host's apt as it is.

SUITE=trixie
KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg

# The host's Debian mirror, unless TOLEO_MIRROR names another.
debian_mirror() {
    local mirror=${TOLEO_MIRROR:-}
    # shellcheck disable=SC2016 # $(REPO_URI) is apt's own syntax
    if [ -z "$mirror" ]; then
        # Until apt's lists have been fetched, only its URL tells Debian from another source.
        mirror=$({
            apt-get indextargets --format '$(REPO_URI)' 'Label: Debian'
            apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -E '/debian/?$' || true
        } | sed -n 1p)
    fi
    [ -n "$mirror" ] || die "this host's apt sources name no Debian mirror" \
        "set TOLEO_MIRROR to a mirror's URL"
    echo "$mirror"
}

# private PROGRAM ARGUMENT...: runs apt-get or apt-cache on the state in $APT.
private() {
    APT_CONFIG=$APT/apt.conf LC_ALL=C "$1" -o Dir="$APT" -o Dir::State::status="$APT/status" "${@:2}"
}

# open_archive DIR: sets APT, and reads the mirror's lists into it.
open_archive() {
    local mirror
    APT=$1/apt mirror=$(debian_mirror)
    mkdir -p "$APT"/{etc/apt/preferences.d,var/lib/apt/lists/partial,var/cache/apt/archives/partial}
    : >"$APT/status"
    # A snapshot's Release file has expired by design. The host's hooks must not run.
    cat >"$APT/apt.conf" <<EOF
Dir::Etc::Parts "/dev/null";
Dir::Etc::Main "/dev/null";
APT::Architectures "amd64";
APT::Install-Recommends "false";
APT::Sandbox::User "$(id -un)";
Acquire::Check-Valid-Until "$(if [ -n "${TOLEO_MIRROR:-}" ]; then echo false; else echo true; fi)";
Acquire::Languages "none";
Acquire::Retries "3";
$(apt-config dump | grep -i '^Acquire::https\?::Proxy' || true)
EOF
    printf 'deb [signed-by=%s] %s %s main\n' "$KEYRING" "$mirror" "$SUITE" \
        "$KEYRING" "$mirror" "$SUITE-backports" >"$APT/etc/apt/sources.list"
    printf 'Package: %s\nPin: release n=%s-backports\nPin-Priority: 500\n' \
        'src:qemu src:seabios' "$SUITE" >"$APT/etc/apt/preferences.d/backports"
    private apt-get update --error-on=any ||
        die "cannot read $SUITE and $SUITE-backports from $mirror" \
            "check the network and the package debian-archive-keyring, or set TOLEO_MIRROR to a mirror or a snapshot of Debian that has both"
}

# download PACKAGE...: with what they depend on. Prints the files.
download() {
    private apt-get install --download-only --yes "$@" >&2
    # An earlier attempt may have left other versions.
    private apt-get autoclean >&2
    printf '%s\0' "$APT"/var/cache/apt/archives/*.deb
}

# download_alone PACKAGE: prints the file.
download_alone() {
    (cd "$APT" && rm -f ./"$1"_*.deb && private apt-get download "$1" >&2)
    echo "$APT/$1"_*.deb
}

# unpack ROOT FILE: ROOT/../packages/NAME gets its version, its source and then its files.
unpack() {
    local list
    list=$1/../packages/$(dpkg-deb --field "$2" Package)
    # shellcheck disable=SC2016 # the fields are dpkg's own syntax
    dpkg-deb --show --showformat='${Version}\n${source:Package} ${source:Version}\n' "$2" >"$list"
    dpkg-deb --fsys-tarfile "$2" | tar -C "$1" -xv --no-same-owner --no-same-permissions \
        --keep-directory-symlink --exclude=./usr/share/man --exclude=./usr/share/locale >>"$list"
}
