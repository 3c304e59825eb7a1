//! Formats, and every way a frame changes hands.

use toleo_guest_tests::Guest;

use crate::EXACT;

#[test]
fn pages_go_through_the_formats_and_back_at_exit() {
    let run = Guest::new(EXACT).pass("formats");
    assert!(run.count("peak.full") >= 16_300 && run.count("pages.full") < 200);
    assert_eq!(run.count("requests.uv_update"), run.count("requests.reset"));
}

#[test]
fn unmapping_and_remapping() {
    Guest::new(EXACT).pass("munmap dontneed lazy_free mremap copy_on_write");
}

#[test]
fn files_and_swap() {
    Guest::new(EXACT).pass("truncate evict swap");
}

#[test]
fn the_kernel_moves_and_merges_pages() {
    Guest::new(EXACT).pass("compaction ksm");
}

#[test]
fn huge_pages() {
    Guest::new(&format!("{EXACT} --dynamic 4M")).pass("thp_split_and_free thp_collapse hugetlb");
}

#[test]
fn the_kernels_own_pages() {
    Guest::new(EXACT).pass("slab vmalloc");
}

#[test]
fn memory_goes_offline_and_comes_back() {
    Guest::new(&format!("{EXACT} --memory 768M --append movablecore=384M")).pass("offline");
}

#[test]
fn a_kernel_that_clears_pages_when_it_frees_them() {
    let guest = Guest::new(&format!("{EXACT} --cpus 2"))
        .option("--append", "init_on_alloc=0 init_on_free=1");
    guest.pass("munmap mremap copy_on_write truncate thp_collapse fork_exec name_at_page_end");
}

#[test]
fn a_kernel_that_never_clears_pages_is_refused_with_the_reason() {
    let run = Guest::new("--append init_on_alloc=0").run(["echo", "ran"]);
    run.expect("failure", 125);
    assert!(
        run.stderr.contains("boot with init_on_alloc=1") && run.stdout.is_empty(),
        "{}",
        run.stderr
    );
}
