# Every target does its own set-up. Downloads and kernels are cached in
# $TOLEO_CACHE, by default ~/.cache/toleo.

export CARGO_TARGET_DIR := target
OUT := target/release
TRIPLE := x86_64-unknown-linux-gnu

.PHONY: all programs run test test-debug test-slurm soak bench demo fuzz lint clean

all: programs
	@boot=$$(images/build.sh) && ln -sfn "$$boot" $(OUT)/toleo-images

programs:
	@images/host-setup.sh
	cargo build --locked --release -p toleo -p toleo-plugin -p toleo-workloads
	RUSTFLAGS='-C target-feature=+crt-static' cargo build --locked --profile guest \
		--target $(TRIPLE) -p toleo-init -p toleoctl
	@ln -sfn ../$(TRIPLE)/guest $(OUT)/toleo-programs

run: all
	$(OUT)/toleo run -- sh -c 'seq 200000 | shuf | LC_ALL=C sort -n | tail -n 1'

test: all
	@images/host-setup.sh --test
	cargo test --locked --workspace

test-debug: all
	@images/host-setup.sh --test
	boot=$$(images/build.sh --kconfig images/kernel/debug.config) && \
		TOLEO_IMAGES=$$boot TOLEO_TEST_DEBUG=1 cargo test --locked -p toleo-guest-tests --test guest

test-slurm: all
	@images/host-setup.sh --slurm
	experiments/sweep/tests/slurm.sh $(OUT)/toleo

soak: all
	cargo run --locked -p toleo-guest-tests --bin toleo-soak

bench: all
	@images/host-setup.sh --bench
	cargo build --locked --release -p toleo-guest-tests --bin toleo-bench --bin toleo-guest
	$(OUT)/toleo-bench $(SECTIONS)

demo: all
	cargo run --locked -p toleo-guest-tests --bin toleo-demo

FUZZ_SECONDS := 600
fuzz:
	@images/host-setup.sh --fuzz
	fuzz/run.sh $(FUZZ_SECONDS)

lint:
	@images/host-setup.sh --lint
	cargo fmt --all --check
	rustfmt --check kmod/toleo.rs
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --locked --manifest-path fuzz/Cargo.toml --no-default-features -- -D warnings
	shellcheck -x .ci/run experiments/sweep/tests/*.sh fuzz/run.sh images/*.sh images/stages/*.sh
	images/build.sh lint

clean:
	rm -rf target
