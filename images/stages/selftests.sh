# shellcheck shell=bash
# Programs of the kernel's own mm selftests, from the source that the guest's kernel has.

build_selftest_headers() { kmake -- headers; }

# The guest has the host's libraries and not the toolbox's, so the program is static.
build_selftest() {
    local dir=$1 mm=tools/testing/selftests/mm
    # Its Makefile writes beside the sources.
    cp -rT "$KERNEL_SOURCE/$mm" "$dir"
    in_toolbox --ro-bind "$KERNEL_SOURCE" /mnt/linux --ro-bind "$KERNEL" /mnt/kernel --bind "$dir" "/mnt/linux/$mm" \
        -- make -C "/mnt/linux/$mm" USERLDFLAGS=-static KHDR_INCLUDES='-isystem /mnt/kernel/usr/include' \
        "/mnt/linux/$mm/$SELFTEST"
}

# selftest NAME: prints the program.
selftest() {
    local dir
    SELFTEST=$1
    [ -e "$KERNEL_SOURCE/tools/testing/selftests/mm/$SELFTEST.c" ] ||
        die "the kernel has no mm selftest '$SELFTEST'" "name a C file of $KERNEL_SOURCE/tools/testing/selftests/mm, without .c"
    dir=$CACHE/selftests-$KERNEL_KEY
    stage 'kernel headers' "$dir" "$KERNEL_KEY" "mend the error above" build_selftest_headers
    stage "selftest $SELFTEST" "$dir/$SELFTEST" "$KERNEL_KEY" \
        "choose another, or add the -dev package that it needs to images/toolbox.packages" build_selftest
    echo "$dir/$SELFTEST/$SELFTEST"
}
