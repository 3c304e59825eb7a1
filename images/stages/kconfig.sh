# shellcheck shell=bash
# Reads Kconfig fragments and checks that a final .config kept them.

# Prints a text file as UTF-8 with plain line ends, however it was saved.
as_plain_text() {
    case $(head -c 2 "$1" | od -An -tx1 | tr -d ' ') in
    fffe | feff) iconv -f UTF-16 -t UTF-8 "$1" ;;
    1f8b) gzip -dc <"$1" ;;
    *) cat "$1" ;;
    esac | LC_ALL=C sed -e '1s/^\xef\xbb\xbf//' -e 's/\r$//' | tr '\r' '\n'
}

# Prints the options of one fragment as CONFIG_NAME=value.
read_fragment() {
    local line number=0 value
    if [ ! -f "$1" ] || [ ! -r "$1" ]; then die "cannot read the fragment $1" "check its path"; fi
    local set='^(CONFIG_[A-Z0-9_]+)[[:space:]]*=[[:space:]]*(.+)$'
    local unset='^#[[:space:]]*(CONFIG_[A-Z0-9_]+) is not set$'
    shopt -s nocasematch
    while IFS=$' \t' read -r line || [ -n "$line" ]; do
        number=$((number + 1))
        if [[ $line =~ $set ]]; then
            value=${BASH_REMATCH[2]}
            if ((${#value} == 1)); then value=${value,}; fi
            echo "$(option_name "${BASH_REMATCH[1]}")=$value"
        elif [[ $line =~ $unset ]]; then
            echo "$(option_name "${BASH_REMATCH[1]}")=n"
        elif [[ -n $line && $line != \#* ]]; then
            die "$1:$number: '${line:0:60}' is not a kernel option" \
                "write CONFIG_NAME=value or '# CONFIG_NAME is not set'"
        fi
    done < <(as_plain_text "$1")
    shopt -u nocasematch
}

# A few real options have small letters (CONFIG_FONT_8x16), so a name that starts
# with CONFIG_ in capitals is taken as it is.
option_name() {
    if [ "${1:0:7}" = CONFIG_ ]; then echo "$1"; else echo "${1^^}"; fi
}

# Prints the options of all fragments, sorted. A later fragment wins.
merge_fragments() {
    local fragment
    for fragment; do read_fragment "$fragment"; done |
        awk -F= '{ last[$1] = $0 } END { for (name in last) print last[name] }' | LC_ALL=C sort
}

# check_options WANTED CONFIG: Kconfig drops what it cannot satisfy, silently.
check_options() {
    local lost
    lost=$(awk -F= 'NR == FNR { have[$1] = $0; next }
        $2 == "n" ? $1 in have : have[$1] != $0 { print }' "$2" "$1" | xargs -d '\n')
    [ -z "$lost" ] || die "the kernel's configuration lost $lost" \
        "add what it depends on to a --kconfig fragment, or remove what rules it out (see its Kconfig entry)"
}

NEEDS=$(dirname "${BASH_SOURCE[0]}")/../kernel/needs.config

# lacks HEADING: prints the lines under that heading of needs.config that the options on standard input lack.
lacks() {
    awk -F= -v heading="# $1" 'FILENAME == "-" { have[$1] = $2; next }
        /^#/ { is_under = $0 == heading }
        is_under && /^CONFIG_/ && have[$1] != "y" && have[$1] != $2' - "$NEEDS"
}

names() { cut -d= -f1 | xargs; }

# Checks that the merged options on standard input keep what Toleo itself needs.
check_required() {
    local options name
    options=$(cat)
    for name in $({ lacks 'To boot' <<<"$options"; lacks 'For the driver' <<<"$options"; } | names); do
        die "the driver or the guest's init needs $name=y" "take it out of your fragment"
    done
}

# Prints, on one line, what a pool needs and the options on standard input lack.
pool_lacks() { lacks 'For --pool' | names; }

# report_needs [CONFIG]: prints a fragment. What only an option needs is a comment if a CONFIG lacks it.
report_needs() {
    local options heading lacking
    if [ -z "$1" ]; then cat "$NEEDS"; return; fi
    options=$(read_fragment "$1")
    for heading in 'To boot' 'For the driver' 'For --pool' 'For --net' 'For --disk and --swap'; do
        lacking=$(lacks "$heading" <<<"$options")
        [ -n "$lacking" ] || continue
        if [[ $heading == *--* ]]; then echo "# $heading: $(xargs <<<"$lacking")"; else printf '# %s\n%s\n' "$heading" "$lacking"; fi
    done
}
