//! `make demo`: a guest spends its balance, and an attacker rolls its memory back.
//!
//! The same program is the story's teller on the host, and its bank in the guest.

use std::hint::black_box;
use std::process::Command;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// How the attacker knows the account's line.
const MARKER: [u8; 8] = *b"ACCOUNT!";

#[derive(Default)]
#[repr(C, align(64))]
struct Account {
    marker: AtomicU64,
    balance: AtomicU64,
}

fn main() {
    if std::env::args().nth(1).as_deref() == Some("bank") {
        return bank();
    }
    for (mode, title) in
        [("ci", "encryption and MACs only"), ("toleo", "with Toleo's versions too")]
    {
        println!("--mode {mode}: {title}");
        let mut toleo = Command::new(toleo_harness::toleo());
        toleo.args([
            "run",
            "--quiet",
            "--timeout=100",
            "--mode",
            mode,
            "--inject=replay",
            "--inject-at",
        ]);
        toleo.arg(String::from_utf8_lossy(&MARKER).as_ref()).arg("--");
        let status = toleo
            .arg(std::env::current_exe().expect("the program has a path"))
            .arg("bank")
            .status();
        println!("{}\n", status.expect("toleo starts"));
    }
}

fn bank() {
    // Filled in place, because a copy on the stack would start a line with the marker too.
    let account = black_box(Box::<Account>::default());
    account.marker.store(u64::from_ne_bytes(MARKER), Relaxed);
    account.balance.store(100, Relaxed);
    println!("bank: the balance is {}", account.balance.load(Relaxed));
    do_other_work();
    account.balance.fetch_sub(100, Relaxed);
    println!("bank: you spent 100, and the balance is {}", account.balance.load(Relaxed));
    do_other_work();
    println!("bank: a moment later the balance is {}", account.balance.load(Relaxed));
}

/// Enough that the account leaves the cache and reaches DRAM.
fn do_other_work() {
    black_box(vec![1_u8; 8 << 20]);
    std::thread::sleep(Duration::from_millis(300));
}
