//! `toleo test`: boots a guest for each test, and reports as CI systems expect.

mod boot;
mod kernels;
mod results;
mod suite;
mod tap;
mod verdict;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use toleo_files::{Clash, Files};
use toleo_launcher::host::{check_writable, stop_with_children};
use toleo_launcher::{Choice, Clock, Installation, Kernel, Mode, Usage};

use self::boot::Boot;
use self::kernels::Kernels;
use self::results::Results;
use self::suite::{Program, Test};
use self::verdict::Skips;
use crate::exit;
use crate::options::values::{choice, seconds};
use crate::options::{KernelArgs, PoolArgs};
use crate::output::print;
use crate::program::installation;

#[derive(clap::Args)]
#[command(after_help = "A suite looks like this:

  [[test]]
  name = \"survives_a_small_device\"
  options = \"--cpus 2 --dynamic 16K\"
  command = \"seq 500000 | shuf >/dev/null\"
  at_least = { \"requests.rekey\" = 1 }

The exit code is 0 if every test passed, and 1 if some failed.")]
pub struct TestArgs {
    /// Suites in TOML, or programs that are each one test [default: ours]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Build these programs of the kernel's tools/testing/selftests/mm, or all, and run them
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = selftest)]
    mm_selftests: Vec<String>,
    /// Only the tests whose names contain this. Give it again for more
    #[arg(long, short, value_name = "TEXT")]
    filter: Vec<String>,
    /// The time for each test that names none of its own
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = seconds)]
    timeout: Duration,
    /// How to count a test that was skipped, in whole or in part
    #[arg(long, value_name = "WHAT", default_value = "fail")]
    skips: Skips,
    /// What protects memory, in each test that does not say
    #[arg(long, value_parser = choice::<Mode>())]
    mode: Option<Mode>,
    /// What the guest's clocks and timers follow, in each test that does not say
    #[arg(long, value_parser = choice::<Clock>())]
    clock: Option<Clock>,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Where a failed test's console, output and stats are kept
    #[arg(long, value_name = "DIR", default_value = "toleo-test-logs")]
    logs: PathBuf,
    /// Print the tests' names and run none
    #[arg(long)]
    list: bool,
    #[command(flatten)]
    pool: PoolArgs,
    #[command(flatten)]
    kernel: KernelArgs,
}

fn selftest(name: &str) -> Result<String, String> {
    let is_plain = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    is_plain.then(|| name.to_owned()).ok_or_else(|| "give a name such as map_populate".to_owned())
}

/// Returns the exit code.
pub fn run(args: &TestArgs) -> Result<u8> {
    let installation = installation()?;
    let tests = choose(args, &installation)?;
    // Our scenarios and the selftests count on the small kernel's options.
    let are_the_users = tests.iter().all(|test| matches!(test.program, Program::Command(_)));
    let choice =
        if are_the_users { args.kernel.choice() } else { args.kernel.choice().or(Kernel::Small) };
    let kernel = choice.words();
    let (wanted, files): (Vec<_>, Vec<_>) = suite::check(&tests, &kernel)?.into_iter().unzip();
    check_files(args, &tests, files)?;
    if args.list {
        return tests.iter().try_for_each(|test| print(&format!("{}\n", test.name))).map(|()| 0);
    }
    check_writable("--junit", args.junit.as_deref())?;

    // A build that fails is one error, and not a failure of every test.
    let mut kernels = Kernels::start(&installation, &choice)?;
    let commands = tests.iter().map(|test| command(&test.program, &installation, &kernel));
    let commands = commands.collect::<Result<Vec<_>>>()?;

    stop_with_children()?;
    let mut results = Results::start(tests.len(), args.junit.as_deref(), &args.logs)?;
    for ((test, command), wanted) in tests.iter().zip(commands).zip(&wanted) {
        let timeout = test.timeout.unwrap_or(args.timeout).as_secs_f64();
        let mut words = vec!["run".into(), format!("--timeout={timeout}").into()];
        words.extend(kernel.iter().cloned().chain(test.options.iter().map(OsString::from)));
        let boot = match kernels.words_for(wanted) {
            Ok(images) => {
                words.splice(1..1, images);
                boot::run(&words, &command, matches!(test.program, Program::Scenarios(_)))?
            }
            Err(why) => Boot::failed(&why),
        };
        let is_ours = args.files.is_empty() && !matches!(test.program, Program::Selftest(_));
        let skips = if is_ours { Skips::Fail } else { args.skips };
        results.add(&test.name, &boot, &verdict::judge(test, &boot, skips))?;
    }
    Ok(if results.finish()? { 0 } else { exit::SOME_FAILED })
}

/// Tests run one after another, so one may read or write what an earlier one wrote.
fn check_files(args: &TestArgs, tests: &[Test], of_each: Vec<Files>) -> Result<(), Clash> {
    for (number, (test, own)) in (1..).zip(tests.iter().zip(of_each)) {
        let mut files = Files::default();
        files.reads("a suite or a test's program", &args.files);
        files.include(own, &format!("the test {:?}", test.name));
        files.writes("--junit", &args.junit);
        files.writes("--logs", results::log_files(&args.logs, number, &test.name));
        files.check()?;
    }
    Ok(())
}

fn choose(args: &TestArgs, installation: &Installation) -> Result<Vec<Test>> {
    let mut names = args.mm_selftests.clone();
    if names.iter().any(|name| name == "all") {
        let words = args.kernel.choice().words().into_iter().chain(["selftests".into()]);
        names = installation.build(words)?.to_string_lossy().lines().map(Into::into).collect();
    }
    let mut tests: Vec<_> = names.iter().map(|name| suite::selftest(name)).collect();
    if args.files.is_empty() && tests.is_empty() {
        tests = suite::read(&installation.source("guest-tests/suite.toml")?)?;
    }
    for file in &args.files {
        tests.extend(suite::read(file)?);
    }
    let all = tests.len();
    tests.retain(|test| {
        args.filter.is_empty() || args.filter.iter().any(|text| test.name.contains(text))
    });
    if tests.is_empty() {
        bail!(Usage(format!("none of {all} tests is chosen: --list without --filter names them")));
    }
    let pool = args.pool.words().iter().map(|word| word.to_string_lossy().into()).collect();
    let mode = Vec::from_iter(args.mode.map(|mode| format!("--mode={}", mode.name())));
    let clock = Vec::from_iter(args.clock.map(|clock| format!("--clock={}", clock.name())));
    for (name, words) in [("--pool", pool), ("--mode", mode), ("--clock", clock)] {
        let lacks =
            |test: &&mut Test| !test.options.iter().any(|it| it.split('=').next() == Some(name));
        tests.iter_mut().filter(lacks).for_each(|test| _ = test.options.splice(..0, words.clone()));
    }
    Ok(tests)
}

fn command(
    program: &Program,
    installation: &Installation,
    kernel: &[OsString],
) -> Result<Vec<OsString>> {
    Ok(match program {
        Program::Command(words) => words.clone(),
        Program::Scenarios(names) => {
            let program = installation.path("toleo-guest").into();
            [program].into_iter().chain(names.iter().map(OsString::from)).collect()
        }
        Program::Selftest(name) => {
            let words = kernel.iter().cloned().chain(["selftest".into(), name.into()]);
            vec![installation.build(words)?.into()]
        }
    })
}
