//! Programs that time themselves, for a guest whose clock the model drives. Each figure is a line
//! `# NAME NANOSECONDS`.

use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use rustix::thread::{CpuSet, sched_setaffinity};
use rustix::time::{self, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};

use crate::scenario::Scenario;
use crate::sys::Mapping;
use crate::{numa, x86};

pub const SCENARIOS: &[Scenario] = &[
    ("mark_begin", |_| toleoctl::mark::begin()),
    ("time_memory", time_memory),
    ("time_timers", time_timers),
    ("time_two_cpus", time_two_cpus),
    ("time_files", time_files),
    ("time_frees", time_frees),
    ("time_fetched_lines", time_fetched_lines),
];

const STEPS: usize = 8000;
const WORDS_PER_LINE: usize = 8;

fn report<T>(name: &str, steps: usize, work: impl FnOnce() -> T) {
    let start = Instant::now();
    black_box(work());
    println!("# {name} {}", start.elapsed().as_nanos() as f64 / steps as f64);
}

/// The quickest of four rounds, of which the kernel's own work spoils at most two.
fn report_best(name: &str, steps: usize, mut step: impl FnMut(usize)) {
    let round = |_| {
        let start = Instant::now();
        (0..steps).for_each(&mut step);
        start.elapsed().as_nanos()
    };
    println!("# {name} {}", (0..4).map(round).min().unwrap() as f64 / steps as f64);
}

/// All of a power of two of numbers, in one scattered cycle.
fn after(number: usize, count: usize) -> usize {
    number.wrapping_mul(1_664_525).wrapping_add(1_013_904_223) & (count - 1)
}

/// Each line's last word leads to the next line.
fn cycle(lines: usize) -> Vec<[usize; WORDS_PER_LINE]> {
    (0..lines).map(|line| [after(line, lines); WORDS_PER_LINE]).collect()
}

/// Patterns of access over 8 MiB. A number binds them to that node.
fn time_memory(node: &[usize]) {
    const LINES: usize = 1 << 17;
    if !node.is_empty() {
        numa::set_policy(libc::MPOL_BIND, node);
    }
    let (lines, small) = (black_box(cycle(LINES)), black_box(cycle(64)));
    let mut at = 0;
    let mut chase = |name: &str, next: &dyn Fn(usize) -> usize| {
        let name = format!("{name}{}", String::from_iter(node.iter().map(usize::to_string)));
        report_best(&name, STEPS, |_| at = next(at));
    };
    let key = black_box(1_usize);
    chase("chase", &|at| lines[at][0]);
    chase("computed", &|at| {
        (lines[at][0].wrapping_mul(key) ^ key).rotate_left(key as u32).rotate_right(1) ^ 1
    });
    // The address goes through the stack, and comes from the line's second load.
    chase("spilled", &|at| {
        black_box(lines[at][0]);
        black_box(lines[at][7])
    });
    chase("gather", &|at| {
        black_box(lines[at][0]);
        after(at, LINES)
    });
    chase("stream", &|at| (lines[at][0] / LINES + at + 1) % LINES);
    chase("cached", &|at| small[at % 64][0]);
}

/// How late the worst of some sleeps ends, and the worst of some timers that fire while it is busy.
fn time_timers(_: &[usize]) {
    let late = |wait: &dyn Fn(Duration), lengths: &[u64]| {
        let late = |&micros: &u64| {
            let (start, asked) = (Instant::now(), Duration::from_micros(micros));
            wait(asked);
            start.elapsed().checked_sub(asked).expect("it has ended early").as_nanos()
        };
        late(&1);
        lengths.iter().map(late).max().unwrap()
    };
    std::fs::write("/proc/self/timerslack_ns", "1").unwrap();
    println!("# sleep {}", late(&thread::sleep, &[30, 700, 12_345, 250_000]));
    let timer = time::timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK).unwrap();
    let spin = |length: Duration| {
        let when =
            Itimerspec { it_interval: Timespec::default(), it_value: length.try_into().unwrap() };
        time::timerfd_settime(&timer, TimerfdTimerFlags::empty(), &when).unwrap();
        while rustix::io::read(&timer, &mut [0; 8]).is_err() {}
    };
    println!("# timer {}", late(&spin, &[30, 170, 1234]));
}

fn on_cpus(count: usize, work: impl Fn() + Sync) {
    thread::scope(|scope| {
        for cpu in 0..count {
            let (mut only, work) = (CpuSet::new(), &work);
            only.set(cpu);
            scope.spawn(move || sched_setaffinity(None, &only).map(|()| work()).unwrap());
        }
    });
}

/// The same work on one CPU and on each of two, and two CPUs that compare their clocks.
fn time_two_cpus(_: &[usize]) {
    let work =
        || _ = (0..3_000_000).fold(1_u64, |value, _| black_box(value.wrapping_mul(value) | 3));
    on_cpus(2, || ());
    report("one", 1, || on_cpus(1, work));
    report("two", 1, || on_cpus(2, work));
    let (start, latest) = (Instant::now(), AtomicU64::new(0));
    on_cpus(2, || {
        for _ in 0..3000 {
            let (seen, now) = (latest.load(SeqCst), start.elapsed().as_nanos() as u64);
            assert!(now >= seen, "{now} ns came after {seen}");
            latest.fetch_max(now, SeqCst);
        }
    });
}

/// Writes to the first disk that wait for the host.
fn time_files(_: &[usize]) {
    use std::os::unix::fs::{FileExt, OpenOptionsExt};
    let open = |path| std::fs::File::options().write(true).custom_flags(libc::O_DSYNC).open(path);
    for (name, path) in [("disk", "/dev/vda"), ("share", "shared")] {
        let file = open(path).unwrap();
        let write = |page: u64| file.write_all_at(&[1; 4096], page * 4096).unwrap();
        write(0);
        report_best(name, 40, |page| write(page as u64));
    }
}

/// Unmapping 1 MiB, which is too little for a huge page: the quickest of eight rounds, for each page.
fn time_frees(_: &[usize]) {
    const PAGES: usize = 256;
    let round = |_| {
        let pages = Mapping::anonymous(PAGES, libc::MAP_POPULATE);
        let start = Instant::now();
        drop(pages);
        start.elapsed().as_nanos()
    };
    println!("# free {}", (0..8).map(round).min().unwrap() as f64 / PAGES as f64);
}

/// In an LLC of 16 sets: the median time of a load from code that has just been fetched into a set,
/// after which another line has come into that set. With exact LRU it is a hit.
fn time_fetched_lines(_: &[usize]) {
    const WORDS_PER_PAGE: usize = 512;
    let (code, data) = (Mapping::executable(), Mapping::anonymous(16, libc::MAP_POPULATE));
    let words = || (0..16).map(|set| set * WORDS_PER_LINE);
    words().for_each(|word| code.write_function(word, 7));
    let time = |word: usize| {
        let touch =
            |page: usize| _ = black_box(data.words()[page * WORDS_PER_PAGE + word].load(SeqCst));
        x86::persist(&code.words()[word]);
        (0..30).for_each(|turn| touch(turn % 15));
        code.call(word);
        touch(15);
        let start = Instant::now();
        black_box(code.words()[word].load(SeqCst));
        start.elapsed().as_nanos()
    };
    let mut times = Vec::from_iter(words().map(time));
    times.sort_unstable();
    println!("# fetched {}", times[times.len() / 2]);
}
