# shellcheck shell=bash
# Reads Kconfig fragments and checks that a final .config kept them.

# Prints a text file as UTF-8 with plain line ends, however it was saved.
as_plain_text() {
    case $(head -c 2 "$1" | od -An -tx1 | tr -d ' ') in
    fffe | feff) iconv -f UTF-16 -t UTF-8 "$1" ;;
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

# Checks that the merged options on standard input keep what Toleo itself needs.
check_required() {
    local options name
    options=$(cat)
    for name in RUST MODULES TRACEPOINTS PCI_MSI ACPI SYSFS SPARSEMEM_VMEMMAP BLK_DEV_INITRD \
        VIRTIO_PCI VIRTIO_CONSOLE NET_9P_VIRTIO 9P_FS OVERLAY_FS TMPFS DEVTMPFS; do
        grep -qx "CONFIG_$name=y" <<<"$options" ||
            die "the driver or the guest's init needs CONFIG_$name=y" "take it out of your fragment"
    done
}

# Prints, on one line, what a pool needs and the options on standard input lack.
pool_lacks() {
    local options name
    options=$(cat)
    for name in NUMA X86_64_ACPI_NUMA MEMORY_HOTPLUG MEMORY_HOTREMOVE ZONE_DEVICE TRANSPARENT_HUGEPAGE \
        CXL_BUS CXL_PCI CXL_ACPI CXL_MEM CXL_PORT CXL_REGION DAX FS_DAX DEV_DAX DEV_DAX_CXL DEV_DAX_KMEM; do
        grep -qx "CONFIG_$name=[ym]" <<<"$options" || echo "CONFIG_$name"
    done | xargs
}
