//! SQLite's shell with a database in memory, under a TPC-C-like mix of transactions.

use anyhow::Result;

use super::tpcc::{AUDIT, Scale, Terminal};
use crate::checksum::checksum;
use crate::programs::child::Program;
use crate::workload::{Setting, Workload};

/// The shell reads no `.sqliterc`, stops at the first error, and keeps temporary tables in memory.
const ARGUMENTS: &[&str] =
    &["-init", "/dev/null", "-batch", "-bail", "-cmd", "PRAGMA temp_store = MEMORY", ":memory:"];

#[derive(Clone, Copy)]
pub struct Size {
    scale: Scale,
    transactions: usize,
}

pub struct Sqlite {
    shell: Program,
    terminal: Terminal,
    /// The transactions' SQL.
    script: String,
    /// What their queries returned.
    answers: Vec<u8>,
}

/// Returns the rows of `sql`, which ends with a newline.
fn execute(shell: &mut Program, sql: &str) -> Result<Vec<u8>> {
    shell.exchange(format!("{sql}.print done\n").as_bytes(), b"done\n")
}

impl Workload for Sqlite {
    type Size = Size;
    const FULL: Size =
        Size { scale: Scale { items: 40_000, customers: 2000, orders: 300 }, transactions: 2000 };
    const QUICK: Size =
        Size { scale: Scale { items: 5000, customers: 250, orders: 40 }, transactions: 150 };

    fn set_up(size: Size, Setting { random, toolbox }: Setting) -> Result<Self> {
        let mut shell = Program::shell("sqlite3", ARGUMENTS, toolbox.as_deref())?;
        execute(&mut shell, &size.scale.load())?;
        let mut terminal = Terminal::new(size.scale, random);
        let script = (0..size.transactions).map(|_| terminal.transaction()).collect();
        Ok(Self { shell, terminal, script, answers: Vec::new() })
    }

    fn run(&mut self) -> Result<()> {
        self.answers = execute(&mut self.shell, &self.script)?;
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        self.shell.resident_bytes()
    }

    fn server(&self) -> Option<u32> {
        Some(self.shell.id())
    }

    fn check(&mut self) -> Result<u64> {
        self.terminal.check(&String::from_utf8(execute(&mut self.shell, AUDIT)?)?)?;
        Ok(checksum(self.answers.iter().copied()))
    }
}
