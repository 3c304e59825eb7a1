#!/usr/bin/env bash
# Builds the plugin and the programs that run in the guest, into target/release.
# The arguments add to what cargo builds for the host. With --static alone, it builds the host's
# programs so that they need no C library, and prints their directory.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/.."

export CARGO_TARGET_DIR=target
unset CARGO_BUILD_TARGET CARGO_ENCODED_RUSTFLAGS
triple=x86_64-unknown-linux-gnu

# The aes crate looks for VAES at run time, if it is asked to and the compiler has those instructions.
flags=${RUSTFLAGS:-}
if printf '%s\n' 1.89 "$("${RUSTC:-rustc}" --version | cut -d' ' -f2)" | sort -C -V; then
    flags+=' --cfg aes_backend="avx512"'
fi

# These run in a guest, on the host's own libraries.
tools=(-p toleo-workloads --bin toleo-workloads -p toleo-guest-tests --bin toleo-guest)
if [ "$*" = --static ]; then
    RUSTFLAGS="$flags -C target-feature=+crt-static" cargo build --locked --release --target $triple \
        "${tools[@]}" -p toleo --bin toleo --no-default-features
    echo target/$triple/release
    exit
fi

RUSTFLAGS=$flags cargo build --locked --release --lib -p toleo-plugin "${tools[@]}" "$@"
RUSTFLAGS='-C target-feature=+crt-static' cargo build --locked --profile guest --target $triple \
    -p toleo-init -p toleoctl
ln -sfn ../$triple/guest target/release/toleo-programs
ln -sfn ../../images target/release/toleo-scripts
