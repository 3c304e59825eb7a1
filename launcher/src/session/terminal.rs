//! The user's terminal.

use std::io::{stdin, stdout};
use std::os::fd::BorrowedFd;

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetpgrp, tcgetwinsize, tcsetattr};
use toleo_wire::WindowSize;

pub fn size() -> WindowSize {
    match tcgetwinsize(stdin()).or_else(|_| tcgetwinsize(stdout())) {
        Ok(size) if size.ws_row > 0 => WindowSize { rows: size.ws_row, columns: size.ws_col },
        _ => WindowSize { rows: 24, columns: 80 },
    }
}

/// Whether this is a terminal on which a read would stop this process.
pub fn is_in_background(input: BorrowedFd<'_>) -> bool {
    tcgetpgrp(input).is_ok_and(|foreground| foreground != rustix::process::getpgrp())
}

/// While this lives, keys go to the guest as they are, Ctrl-C and Ctrl-Z too.
pub struct Raw(Termios);

impl Raw {
    /// `None` if stdin is no terminal.
    pub fn enter() -> Option<Self> {
        let saved = tcgetattr(stdin()).ok()?;
        let mut raw = saved.clone();
        raw.make_raw();
        tcsetattr(stdin(), OptionalActions::Now, &raw).ok().map(|()| Self(saved))
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        // It fails only if the terminal has gone.
        tcsetattr(stdin(), OptionalActions::Now, &self.0).ok();
    }
}
