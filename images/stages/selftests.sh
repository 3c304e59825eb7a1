# shellcheck shell=bash
# Programs of the kernel's own mm selftests, from the source that the guest's kernel has.

build_selftest_headers() { kmake -- headers; }

MM=tools/testing/selftests/mm

# The C programs, but for a helper, and the scripts that run_vmtests.sh starts beside them.
selftest_names() {
    (cd "$KERNEL_SOURCE/$MM" && { grep -lE '^(int )?main\(|^TEST_HARNESS_MAIN' -- *.c
        grep -Eo '^[^#]*run_test .*\./[a-z_]+\.sh' run_vmtests.sh | sed 's|.*/||'; }) |
        sed -E 's/\.(c|sh)$//' | grep -vx -e write_to_hugetlbfs -e test_hmm | LC_ALL=C sort -u
}

# kselftest's runner gets whole lines through stdbuf, or else each fork would repeat what is buffered.
LINE_BUFFERING='#include <stdio.h>
__attribute__((constructor)) static void buffer_lines(void) { setvbuf(stdout, NULL, _IOLBF, 0); }'

# The guest has the host's libraries and not the toolbox's, so the program is static.
build_selftest() {
    local dir=$1 program=$SELFTEST
    # Its Makefile writes beside the sources.
    find "$dir" -mindepth 1 -delete
    cp -rT "$KERNEL_SOURCE/$MM" "$dir"
    cp "$IMAGES/selftest.sh" "$dir/toleo-run.sh"
    printf '%s\n' "$LINE_BUFFERING" >"$dir/toleo-lines.c"
    # A long subtest's own time limit is meant for hardware.
    sed -i -E 's/^(TEST_F_TIMEOUT\(.*, *)([0-9]+)\)/\110 * \2)/' "$dir"/*.c
    case $SELFTEST in
    protection_keys | pkey_sighandler_tests) program+=_64 ;;
    charge_reserved_hugetlb | hugetlb_reparenting_test) program=write_to_hugetlbfs ;;
    test_page_frag) kmake --bind "$dir/page_frag" /mnt/module -- M=/mnt/module modules; return ;;
    *) [ -e "$dir/$program.c" ] || return 0 ;;
    esac
    in_toolbox --ro-bind "$KERNEL_SOURCE" /mnt/linux --ro-bind "$KERNEL" /mnt/kernel --bind "$dir" "/mnt/linux/$MM" \
        -- make -C "/mnt/linux/$MM" USERCFLAGS='-static toleo-lines.c' KHDR_INCLUDES='-isystem /mnt/kernel/usr/include' \
        "/mnt/linux/$MM/$program"
}

# selftest NAME: prints the script that runs it.
selftest() {
    local dir
    SELFTEST=$1
    grep -qxF -- "$SELFTEST" <<<"$(selftest_names)" ||
        die "the kernel has no mm selftest '$SELFTEST'" "'toleo test --mm-selftests all --list' names them"
    dir=$CACHE/selftests-$KERNEL_KEY
    stage 'kernel headers' "$dir" "$KERNEL_KEY" "mend the error above" build_selftest_headers
    stage "selftest $SELFTEST" "$dir/$SELFTEST" "$KERNEL_KEY $(cat "$IMAGES/selftest.sh" "${BASH_SOURCE[0]}" | digest)" \
        "choose another, or add the -dev package that it needs to images/toolbox.packages" build_selftest
    echo "$dir/$SELFTEST/toleo-run.sh"
}
