#!/usr/bin/env bash
# Builds the plugin and the programs that run in the guest, into target/release.
# The arguments add to what cargo builds for the host.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/.."

export CARGO_TARGET_DIR=target
unset CARGO_BUILD_TARGET CARGO_ENCODED_RUSTFLAGS
triple=x86_64-unknown-linux-gnu

cargo build --locked --release --lib -p toleo-plugin -p toleo-workloads --bin toleo-workloads \
    -p toleo-guest-tests --bin toleo-guest "$@"
RUSTFLAGS='-C target-feature=+crt-static' cargo build --locked --profile guest --target $triple \
    -p toleo-init -p toleoctl
ln -sfn ../$triple/guest target/release/toleo-programs
ln -sfn ../../images target/release/toleo-scripts
