// SPDX-License-Identifier: GPL-2.0

//! Who answers pressure, a program or one of the kernel's policies, and what reclaim works in.
//!
//! The two locks are never held together. Either comes before the lock of `control.rs`.

use kernel::{
    new_mutex, new_poll_condvar,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        poll::PollCondVar,
        Mutex,
    },
};

use crate::{
    histogram::Histogram,
    policy::{self, Policy},
    round::Workspace,
};

/// The program that has claimed the policy through `/dev/toleo`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum User {
    Absent,
    Active,
    /// It let pressure last too long. The kernel's policy runs until it polls again.
    Stalled,
}

pub(crate) struct State {
    pub(crate) user: User,
    /// Times that the kernel's policy took over from a stalled program.
    pub(crate) takeovers: u64,
    pub(crate) shut_down: bool,
}

#[pin_data]
pub(crate) struct Pressure {
    /// An index into [`policy::ALL`].
    policy: Atomic<usize>,
    /// Goes up when the interrupt's thread starts and when it ends, so it is odd while that runs.
    pub(crate) thread_steps: Atomic<u64>,
    #[pin]
    pub(crate) state: Mutex<State>,
    /// Signalled when pressure starts, when the user policy acts or leaves, and at unbind.
    #[pin]
    pub(crate) changed: PollCondVar,
    #[pin]
    pub(crate) workspace: Mutex<Workspace>,
    /// Of the rounds of reclaim.
    pub(crate) latency: Histogram,
}

impl Pressure {
    pub(crate) fn new() -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            policy: Atomic::new(0),
            thread_steps: Atomic::new(0),
            state <- new_mutex!(State {
                user: User::Absent,
                takeovers: 0,
                shut_down: false,
            }),
            changed <- new_poll_condvar!(),
            workspace <- new_mutex!(Workspace::new()?),
            latency: Histogram::new(),
        })
    }

    pub(crate) fn policy(&self) -> &'static dyn Policy {
        policy::ALL[self.policy.load(Relaxed)]
    }

    pub(crate) fn set_policy(&self, name: &str) -> Result {
        let index = policy::ALL.iter().position(|policy| policy.name() == name);
        self.policy.store(index.ok_or(EINVAL)?, Relaxed);
        Ok(())
    }

    pub(crate) fn release_user(&self) {
        self.state.lock().user = User::Absent;
        self.changed.notify_all();
    }

    pub(crate) fn shut_down(&self) {
        self.state.lock().shut_down = true;
        self.changed.notify_all();
    }
}
