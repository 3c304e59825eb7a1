# Every target does its own set-up. Downloads and kernels are cached in
# $TOLEO_CACHE, by default ~/.cache/toleo.

export CARGO_TARGET_DIR := target
OUT := target/release
PROGRAMS := MAKEFLAGS= images/programs.sh -p toleo --bin toleo --no-default-features
# Until the small kernel has been built, the command takes Debian's, which is ready much sooner.
ANY_KERNEL := $(if $(TOLEO_KERNEL_TREE)$(wildcard $(OUT)/toleo-images/bzImage),all,quick)

.PHONY: all quick programs small-kernel debian-kernel
.PHONY: run test test-long test-debug test-install test-kernels test-slurm deb dist soak bench demo fuzz lint clean

# cargo and a kernel's build each leave cores idle for minutes, so they run side by side.
all:
	@images/host-setup.sh
	@$(MAKE) --no-print-directory -j2 programs small-kernel
	@boot=$$(images/build.sh) && ln -sfn "$$boot" $(OUT)/toleo-images

quick:
	@images/host-setup.sh
	@$(MAKE) --no-print-directory -j2 programs debian-kernel

programs:
	@images/host-setup.sh
	@$(PROGRAMS)
	@rm -f $(OUT)/toleo-images-debian

# The terminal's last line is cargo's.
small-kernel:
	@TERM=dumb images/build.sh kernel >/dev/null

# If this fails, the command builds the small one.
debian-kernel:
	@TERM=dumb images/build.sh --kernel debian kernel >/dev/null || true

run: $(ANY_KERNEL)
	$(OUT)/toleo run -- sh -c 'seq 200000 | shuf | LC_ALL=C sort -n | tail -n 1'

test: all
	@images/host-setup.sh --test
	TOLEO=$$PWD/$(OUT)/toleo cargo test --locked --workspace --no-fail-fast -- --skip long::

test-long: all
	TOLEO=$$PWD/$(OUT)/toleo cargo test --locked --workspace --test guest -- long::

DEBUG_KERNEL := --kconfig debug --kconfig bpf
test-debug: all
	@images/host-setup.sh --test
	boot=$$(images/build.sh $(DEBUG_KERNEL)) && TOLEO_IMAGES=$$boot TOLEO_TEST_DEBUG='$(DEBUG_KERNEL)' \
		cargo test --locked --workspace --test guest -- $(TESTS)

test-kernels: all
	images/test-kernels.sh $(SERIES)

deb: all
	packaging/deb.sh

dist: all
	packaging/dist.sh

test-install: deb dist
	@images/host-setup.sh --install
	packaging/test-install.sh

test-slurm: all
	@images/host-setup.sh --slurm
	experiments/sweep/tests/slurm.sh $(OUT)/toleo

soak: all
	@$(PROGRAMS) -p toleo-bench --bin toleo-soak
	$(OUT)/toleo-soak

bench: all
	@images/host-setup.sh --bench
	@$(PROGRAMS) -p toleo-bench --bin toleo-bench --bin toleo-timed
	$(OUT)/toleo-bench $(SECTIONS) $(if $(ROUNDS),--rounds=$(ROUNDS)) $(if $(AGAINST),"--against=$$AGAINST")

demo: $(ANY_KERNEL)
	@$(PROGRAMS) -p toleo-bench --bin toleo-demo
	$(OUT)/toleo-demo

FUZZ_SECONDS := 600
fuzz:
	@images/host-setup.sh --fuzz
	fuzz/run.sh $(FUZZ_SECONDS)

lint:
	@images/host-setup.sh --lint
	cargo fmt --all --check
	cargo run --locked --quiet -p toleo-layout
	tools/locks.sh
	rustfmt --check kmod/main.rs kmod/kunit.rs
	cargo clippy --locked --workspace --all-targets -- -D warnings
	RUSTDOCFLAGS=-Dwarnings cargo doc --locked --workspace --no-deps --document-private-items
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --locked --manifest-path fuzz/Cargo.toml --no-default-features -- -D warnings
	shellcheck -x .ci/run experiments/sweep/tests/*.sh fuzz/run.sh images/*.sh images/kernel/build/*.sh images/stages/*.sh packaging/*.sh tools/*.sh
	images/build.sh lint

clean:
	rm -rf target
