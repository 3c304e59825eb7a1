//! One plan and its results, at one level of nesting.

use std::collections::BTreeSet;

use super::line::{Directive, Point, Version};

/// The first fault of each kind.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Faults {
    /// A result that failed, or a bail-out.
    pub failure: Option<String>,
    /// A part that did not run.
    pub skip: Option<String>,
    /// A broken rule of the protocol, such as a result that is missing.
    pub malformed: Option<String>,
}

impl Faults {
    pub fn add(&mut self, later: Self) {
        self.failure = self.failure.take().or(later.failure);
        self.skip = self.skip.take().or(later.skip);
        self.malformed = self.malformed.take().or(later.malformed);
    }
}

#[derive(Default)]
pub struct Document<'a> {
    /// What its lines start with.
    pub margin: &'a str,
    pub version: Option<Version>,
    pub needs_plan: bool,
    pub is_strict: bool,
    /// What the last `# Subtest` says the next result is called.
    pub awaited: Option<&'a str>,
    pub faults: Faults,
    plan: Option<u64>,
    has_plan_last: bool,
    numbers: BTreeSet<u64>,
    count: u64,
    last: u64,
    /// The first wrong number. It counts only if this turns out to be TAP.
    misnumbered: Option<String>,
}

impl<'a> Document<'a> {
    pub fn new(margin: &'a str, version: Option<Version>) -> Self {
        let needs_plan = matches!(version, Some(Version::Tap13 | Version::Tap14));
        Self { margin, version, needs_plan, ..Self::default() }
    }

    /// Any program may print `ok`.
    pub fn is_tap(&self) -> bool {
        self.version.is_some() || self.has_plan() || self.needs_plan && self.count > 0
    }

    pub fn has_plan(&self) -> bool {
        self.plan.is_some()
    }

    pub fn is_complete(&self) -> bool {
        self.plan.is_some_and(|plan| self.count >= plan)
    }

    pub fn refuse(&mut self, why: String) {
        self.faults.malformed.get_or_insert(why);
    }

    pub fn add_plan(&mut self, count: u64, line: &str) {
        (self.plan, self.has_plan_last) = (Some(count), self.count > 0);
        if count == 0 && self.count == 0 {
            self.faults.skip.get_or_insert_with(|| format!("a part could not run: {line}"));
        }
    }

    /// `inner` are the faults of the subtests that this result sums up.
    pub fn add_point(&mut self, point: &Point<'_>, line: &str, inner: Faults) {
        let reported = || Some(format!("it reported: {line}"));
        let (inner, own) = match point.directive {
            Some(Directive::MayFail) => (Faults { skip: inner.skip, ..Faults::default() }, None),
            Some(Directive::Skip) => {
                let skip = inner.skip.or_else(|| Some(format!("a part could not run: {line}")));
                (Faults { skip, ..inner }, None)
            }
            None if point.is_ok => (inner, None),
            Some(Directive::Failed) | None => (inner, reported()),
        };
        self.faults.add(Faults { failure: inner.failure.or(own), ..inner });

        if self.has_plan_last {
            self.refuse(format!("its plan stands among its results, before: {line}"));
        }
        if let Some(name) = self.awaited.take().filter(|name| !point.is_named(name)) {
            self.refuse(format!("the subtest {name:?} ends in another's result: {line}"));
        }
        let next = self.last.saturating_add(1);
        (self.last, self.count) = (point.number.unwrap_or(next), self.count + 1);
        let wrong = if !self.numbers.insert(self.last) {
            format!("it gave result {} twice", self.last)
        } else if self.version == Some(Version::Ktap) && self.last != next {
            format!("it gave result {} where KTAP needs {next}", self.last)
        } else {
            return;
        };
        self.misnumbered.get_or_insert(wrong);
    }

    pub fn finish(mut self) -> Faults {
        if let Some(why) = self.flaw().filter(|_| self.is_tap()) {
            self.refuse(why);
        }
        self.faults
    }

    fn flaw(&self) -> Option<String> {
        let (count, allowed) = (self.count, 1..=self.plan.unwrap_or(u64::MAX));
        let stray = self.numbers.iter().find(|number| !allowed.contains(number));
        Some(match (self.plan, stray, self.awaited) {
            (Some(plan), ..) if plan != count => {
                format!("it announced {plan} results, and gave {count}")
            }
            (None, ..) if self.needs_plan => {
                "its TAP has no plan, so it may be cut short: print 1..N first or last".to_owned()
            }
            (None, ..) if count == 0 => "its KTAP has no result".to_owned(),
            (_, Some(stray), _) => format!("it gave result {stray}, which is outside its plan"),
            (.., Some(name)) => format!("the subtest {name:?} has no result"),
            _ => return self.misnumbered.clone(),
        })
    }
}
