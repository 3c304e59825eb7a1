# shellcheck shell=bash
# Reads Kconfig fragments and checks that a final .config kept them.

# The most that a configuration may hold, packed or unpacked. A distribution's has a tenth of it.
MAX_CONFIG_MIB=4

first_bytes() { head -c 2 "$1" | od -An -tx1 | tr -d ' '; }

# as_plain_text FILE: prints it as UTF-8 with plain line ends, however it was saved. It is read only once.
as_plain_text() (
    limit=$((MAX_CONFIG_MIB << 20)) is_whole=true encoding=
    copy=$(mktemp -d)
    trap 'rm -rf "$copy"' EXIT
    head -c $((limit + 1)) -- "$1" >"$copy/text" 2>/dev/null || die "cannot read the fragment $1" "check its path"
    if [ "$(first_bytes "$copy/text")" = 1f8b ] && (($(wc -c <"$copy/text") <= limit)); then
        mv "$copy/text" "$copy/packed"
        gzip -dc <"$copy/packed" 2>/dev/null | head -c $((limit + 1)) >"$copy/text" || is_whole=false
    fi
    (($(wc -c <"$copy/text") <= limit)) || die "$1 holds more than $MAX_CONFIG_MIB MiB" "name a kernel's .config"
    $is_whole || die "$1 is cut short or damaged, and gzip cannot unpack it" "copy it again"
    case $(first_bytes "$copy/text") in
    fffe | ??00) encoding=UTF-16LE ;;
    feff | 00??) encoding=UTF-16BE ;;
    esac
    if [ -n "$encoding" ]; then
        iconv -f $encoding -t UTF-8 <"$copy/text" >"$copy/utf8" 2>/dev/null ||
            die "$1 starts as UTF-16, and is cut short or is no text" "name a whole .config"
        mv "$copy/utf8" "$copy/text"
    fi
    (($(tr -cd '\0' <"$copy/text" | wc -c) == 0)) || die "$1 is not text" "name a .config, plain or packed with gzip"
    LC_ALL=C sed -e '1s/^\xef\xbb\xbf//' -e 's/\r$//' "$copy/text" | tr '\r' '\n'
)

# Prints the options of one fragment as CONFIG_NAME=value.
#
# A few real options have small letters (CONFIG_FONT_8x16), so a name that starts
# with CONFIG_ in capitals is taken as it is.
read_fragment() {
    as_plain_text "$1" | FILE=$1 LC_ALL=C awk '
        function option(text, value) {
            match(toupper(text), /CONFIG_[A-Z0-9_]+/)
            text = substr(text, RSTART, RLENGTH)
            print (text ~ /^CONFIG_/ ? text : toupper(text)) "=" (length(value) == 1 ? tolower(value) : value)
        }
        { sub(/^[ \t]+/, ""); sub(/[ \t]+$/, ""); line = toupper($0) }
        line ~ /^CONFIG_[A-Z0-9_]+[ \t]*=./ { match($0, /=[ \t]*/); option($0, substr($0, RSTART + RLENGTH)); next }
        line ~ /^#[ \t]*CONFIG_[A-Z0-9_]+ IS NOT SET$/ { option($0, "n"); next }
        /^[^#]/ {
            line = substr($0, 1, 60)
            gsub(/[^ -~]/, "?", line)
            printf "cause: %s:%d: \047%s\047 is not a kernel option\n", ENVIRON["FILE"], NR, line >"/dev/stderr"
            print "remedy: write CONFIG_NAME=value or \047# CONFIG_NAME is not set\047" >"/dev/stderr"
            exit 1
        }'
}

# Prints the file of a fragment. A file of the user's comes before one of ours with that name.
fragment_file() {
    local ours
    ours=$(dirname "${BASH_SOURCE[0]}")/../kernel/$1.config
    if [ ! -f "$1" ] && [[ $1 == bpf || $1 == debug ]]; then echo "$ours"; else printf '%s\n' "$1"; fi
}

# Prints the options of all fragments, sorted. A later fragment wins.
merge_fragments() {
    local fragment
    for fragment; do read_fragment "$fragment" || exit; done |
        awk -F= '{ last[$1] = $0 } END { for (name in last) print last[name] }' | LC_ALL=C sort
}

NEEDS=$(dirname "${BASH_SOURCE[0]}")/../kernel/needs.config

# Prints the options that needs.config has only because they select one with no prompt.
selectors() { sed -n '/^# These select /,/^$/ { /^CONFIG_/p }' "$NEEDS"; }

# check_options WANTED CONFIG: Kconfig drops what it cannot satisfy, silently.
#
# It may drop a selector, as any real tracer makes it do. What that selects is checked itself.
check_options() {
    local lost
    lost=$(awk -F= 'NR == FNR { have[$1] = $0; next }
        $2 == "n" ? $1 in have : have[$1] != $0 { print }' "$2" "$1" | { grep -vxF "$(selectors)" || true; } | xargs -d '\n')
    [ -z "$lost" ] || die "the kernel's configuration lost $lost" \
        "add what it depends on to a --kconfig fragment, or remove what rules it out (see its Kconfig entry)"
}

# lacks HEADING: prints the lines under that heading of needs.config that the options on standard input lack.
lacks() {
    awk -F= -v heading="# $1" 'FILENAME == "-" { have[$1] = $2; next }
        { split($0, word, " ") }
        /^# (To|For) / { is_under = $0 == heading }
        /^# These select / && have[word[4]] == "y" { is_under = 0 }
        is_under && /^# CONFIG_.* is not set$/ && have[word[2]] ~ /^[ym]$/
        is_under && /^CONFIG_/ && have[$1] != "y" && have[$1] != $2' - "$NEEDS"
}

# Prints the lines that `lacks` gave as words: an option's name, with =n if it must be off.
names() { sed -e 's/=.*//' -e 's/^# \(.*\) is not set$/\1=n/' | xargs; }

# Checks that the merged options on standard input keep what Toleo itself needs.
check_required() {
    local options name
    options=$(cat)
    for name in $({ lacks 'To boot' <<<"$options"; lacks 'For the driver' <<<"$options"; } | names); do
        [[ $name == *=n ]] || name+='=y'
        die "the driver or the guest's init needs $name" "take it out of your fragment"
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
