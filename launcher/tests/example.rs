//! Boots a guest, and asserts on its output and its stats.

use toleo_launcher::{Guest, Outcome};

#[test]
fn pages_in_the_pool_are_protected() -> anyhow::Result<()> {
    let mut guest = Guest::new(["numactl", "--membind=1", "sort", "--numeric-sort"]);
    guest.pool = 256 << 20;
    guest.llc = Some(64 << 10);
    guest.verify = true;

    let output = guest.output(b"3\n10\n2\n")?;

    assert_eq!(output.outcome, Outcome::Exited(0), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(output.stdout, b"2\n3\n10\n");
    assert!(output.stats.tiers.pool.updates > 1000);
    assert_eq!(output.stats.engine.violations, 0);
    assert!(output.stats.verify.is_some_and(|found| found.lines > 100_000));
    Ok(())
}
