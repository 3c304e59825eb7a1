//! `toleoctl`: looks at and steers the driver from inside the guest.

mod attest;
mod cgroups;
mod shared_pool;
mod size;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand};
use serde_json::{Map, Value, json};
use toleo_abi::{Format, Pfn};
use toleo_fault_options::FaultOptions;
use toleoctl::pool::Pool;
use toleoctl::{Device, FaultKind, mark, pagemap, sysfs};

const NO_DRIVER: &str =
    "the toleo driver is not bound: boot with '--driver toleo', or 'insmod /run/toleo/toleo.ko'";
const WATCHED: [&str; 8] = [
    "pages_flat",
    "pages_uneven",
    "pages_full",
    "dynamic_used",
    "updates",
    "resets",
    "rekeys",
    "rejected",
];

/// Looks at and steers Toleo's driver.
#[derive(Parser)]
#[command(version)]
struct Args {
    /// Print JSON, one object on a line
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Show sizes, use, counters and settings (the default)
    Status,
    /// Show use and counters again and again
    Watch {
        /// Seconds between lines
        #[arg(long, default_value = "1", value_parser = seconds)]
        interval: Duration,
        /// Stop after this many lines
        #[arg(long)]
        count: Option<u64>,
    },
    /// Count a process's resident pages by format, in all and in each tier
    Pages {
        /// The process
        pid: u32,
    },
    /// Show each memory cgroup's use of the device, or set one's weight or limit
    Cgroups(cgroups::Args),
    /// Show this host's part of a shared pool, or take or give some
    Pool {
        #[command(subcommand)]
        action: Option<shared_pool::Action>,
    },
    /// REKEY upgraded pages, the least recently updated first
    Reclaim {
        /// Stop when this many bytes are free [default: all]
        #[arg(long)]
        bytes: Option<u64>,
    },
    /// Begin or end the run's region of interest
    Mark {
        #[arg(value_parser = ["begin", "end"])]
        which: String,
    },
    /// Record a number of your own in the run's stats and report
    Metric {
        /// What to call it: one line of up to 100 bytes. A run keeps up to 256 names
        name: String,
        /// A number such as 1500, -0.25 or 1.5e6. It replaces the name's earlier value
        #[arg(allow_hyphen_values = true, value_parser = number)]
        value: f64,
    },
    /// Make something go wrong in the guest's devices. The guest needs --allow-faults
    #[command(override_usage = "toleoctl fault [OPTIONS] <KIND>\n       toleoctl fault --list")]
    Fault {
        /// Print the kinds of fault
        #[arg(long, exclusive = true)]
        list: bool,
        #[command(flatten)]
        fault: Option<FaultOptions>,
    },
    /// Verify the device's certificates by SPDM, and show its signed measurements
    Attest {
        /// 64 hex digits of a key, or a root certificate. By default, what the engine trusts
        #[arg(long, value_name = "FILE", default_value = "/run/toleo/trust")]
        trust: PathBuf,
    },
    /// Show the kernel's policy, or choose another
    Policy {
        /// The policy to use
        name: Option<String>,
    },
}

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}

/// A value that was cut from another program's output may still have its spaces or its line end.
fn number(text: &str) -> Result<f64> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.context("give a finite number with no unit and no commas, such as 1500, -0.25 or 1.5e6")
}

fn main() -> ExitCode {
    match run(Args::parse()) {
        Err(error)
            if error
                .downcast_ref::<io::Error>()
                .is_none_or(|e| e.kind() != io::ErrorKind::BrokenPipe) =>
        {
            eprintln!("toleoctl: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn run(Args { json, command }: Args) -> Result<()> {
    let needs_no_driver = matches!(
        command,
        Some(
            Command::Mark { .. }
                | Command::Metric { .. }
                | Command::Fault { .. }
                | Command::Attest { .. }
        )
    );
    ensure!(needs_no_driver || std::fs::exists(sysfs::DIRECTORY)?, NO_DRIVER);
    let object = match command.unwrap_or(Command::Status) {
        Command::Status => status()?,
        Command::Watch { interval, count } => return watch(interval, count, json),
        Command::Pages { pid } => pages(pid)?,
        Command::Cgroups(args) if json => cgroups::run(&open()?, &args)?,
        Command::Cgroups(args) => {
            return Ok(write!(
                io::stdout(),
                "{}",
                cgroups::table(&cgroups::run(&open()?, &args)?)
            )?);
        }
        Command::Pool { action } => shared_pool::run(open()?, action)?,
        Command::Reclaim { bytes } => reclaim(bytes)?,
        Command::Mark { which } => {
            if which == "begin" {
                mark::begin()
            } else {
                mark::end()
            }
            json!({})
        }
        Command::Metric { name, value } => toleoctl::metric(&name, value).map(|()| json!({}))?,
        Command::Fault { fault: Some(fault), .. } => {
            let fault = toleoctl::Fault::from(fault);
            json!({fault.kind.name(): toleoctl::fault(&fault)?})
        }
        Command::Fault { .. } => {
            FaultKind::ALL.iter().map(|kind| (kind.name(), kind.description())).collect()
        }
        Command::Attest { trust } => attest::attest(&trust)?,
        Command::Policy { name } => policy(name.as_deref())?,
    };
    let mut out = io::stdout().lock();
    if json {
        return Ok(writeln!(out, "{object}")?);
    }
    for (name, value) in object.as_object().into_iter().flatten() {
        let Some(parts) = value.as_object() else {
            writeln!(out, "{name:<20}{}", plain(value))?;
            continue;
        };
        for (part, value) in parts {
            writeln!(out, "{:<19} {}", format!("{name}.{part}"), plain(value))?;
        }
    }
    Ok(())
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(" "),
        Value::Object(fields) => {
            let field = |(name, value)| format!("{name} {}", plain(value));
            fields.iter().map(field).collect::<Vec<_>>().join(", ")
        }
        other => other.to_string(),
    }
}

fn open() -> Result<Device> {
    Device::open().context("cannot open /dev/toleo, which is for root")
}

fn status() -> Result<Value> {
    let typed = |(name, text): (String, String)| {
        let value: Value = match text.parse::<u64>() {
            _ if name == "available_policies" => text.split(' ').collect(),
            Ok(number) => number.into(),
            Err(_) => text.into(),
        };
        (name, value)
    };
    let state = || sysfs::read("state").unwrap_or_default();
    let all = sysfs::read_all().with_context(|| format!("the device's state is '{}'", state()))?;
    Ok(all.into_iter().map(typed).collect())
}

fn watch(interval: Duration, count: Option<u64>, json: bool) -> Result<()> {
    let (mut out, start) = (io::stdout().lock(), Instant::now());
    if !json {
        writeln!(out, "seconds{}", WATCHED.map(|name| format!(" {name:>12}")).concat())?;
    }
    for line in 0..count.unwrap_or(u64::MAX) {
        if line > 0 {
            std::thread::sleep(interval);
        }
        let seconds = start.elapsed().as_millis() as f64 / 1000.0;
        let mut object = Map::from_iter([("seconds".to_owned(), seconds.into())]);
        for name in WATCHED {
            object.insert(name.to_owned(), sysfs::number(name).context(NO_DRIVER)?.into());
        }
        if json {
            writeln!(out, "{}", Value::from(object))?;
        } else {
            writeln!(
                out,
                "{seconds:7.1}{}",
                WATCHED.map(|name| format!(" {:>12}", plain(&object[name]))).concat()
            )?;
        }
    }
    Ok(())
}

fn pages(pid: u32) -> Result<Value> {
    let device = open()?;
    let frames = pagemap::resident_frames(pid)
        .with_context(|| format!("cannot read the pages of process {pid}"))?;
    let formats: HashMap<_, _> =
        device.upgraded()?.into_iter().map(|page| (page.pfn, page.format)).collect();
    let by_format = |frames: &[Pfn]| {
        let count = |format| {
            frames.iter().filter(|pfn| *formats.get(pfn).unwrap_or(&Format::Flat) == format).count()
        };
        json!({"flat": count(Format::Flat), "uneven": count(Format::Uneven), "full": count(Format::Full)})
    };
    let pool = Pool::read().context("cannot tell which frames are in the pool")?;
    let (pooled, local): (Vec<_>, Vec<_>) = frames.iter().partition(|&&pfn| pool.contains(pfn));
    let mut object = by_format(&frames);
    object["pid"] = pid.into();
    object["tiers"] = json!({"local": by_format(&local), "pool": by_format(&pooled)});
    Ok(object)
}

fn reclaim(bytes: Option<u64>) -> Result<Value> {
    let device = open()?;
    let mut victims = device.upgraded()?;
    victims.sort_unstable_by_key(|page| Reverse(page.update_age));
    let (pages, bytes) = device.reclaim(&victims, bytes.unwrap_or(u64::MAX))?;
    Ok(json!({"pages": pages, "bytes": bytes}))
}

fn policy(name: Option<&str>) -> Result<Value> {
    let available = sysfs::read("available_policies")?;
    if let Some(name) = name {
        ensure!(
            available.split(' ').any(|known| known == name),
            "there is no policy '{name}': choose one of {available}"
        );
        sysfs::write("policy", name).context("cannot set the policy, which only root may")?;
    }
    Ok(json!({
        "policy": sysfs::read("policy")?,
        "available_policies": available.split(' ').collect::<Vec<_>>(),
        "user_policy": sysfs::read("user_policy")?,
    }))
}
