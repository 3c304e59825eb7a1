//! Writes a run's steps to a stream, in the order in which the device has them.

use std::collections::VecDeque;
use std::io::{BufWriter, Write};

use toleo_journal::Step;

use crate::probes::Observer;

pub(crate) struct Journal {
    sink: BufWriter<Box<dyn Write + Send>>,
    /// The steps since the oldest UPDATE that is unanswered. `None` keeps an UPDATE's place.
    waiting: VecDeque<Option<Step>>,
}

impl Journal {
    pub(crate) fn new(sink: Box<dyn Write + Send>) -> Self {
        Self { sink: BufWriter::with_capacity(64 << 10, sink), waiting: VecDeque::new() }
    }

    /// A reader that has gone is the launcher's end, which the engine learns of by other means.
    fn write(&mut self, step: Step) {
        self.sink.write_all(&step.to_bytes()).ok();
    }
}

impl Observer for Journal {
    fn step(&mut self, step: Step) {
        if self.waiting.is_empty() { self.write(step) } else { self.waiting.push_back(Some(step)) }
    }

    fn update_sent(&mut self) {
        self.waiting.push_back(None);
    }

    fn update_answered(&mut self, steps: [Option<Step>; 2]) {
        self.waiting.pop_front();
        steps.into_iter().flatten().for_each(|step| self.write(step));
        while let Some(&Some(step)) = self.waiting.front() {
            self.waiting.pop_front();
            self.write(step);
        }
    }
}
