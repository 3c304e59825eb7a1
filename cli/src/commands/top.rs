//! `toleo top`: a running device's use, formats and request rates, for each host.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::{Value, json};
use toleo_abi::pool::BLOCK_SIZE;
use toleo_launcher::host::{Size, socket};
use toleo_link::status::{HostStatus, Status};
use toleo_stats::{ByFormat, Counters};

use crate::options::values::seconds;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";
const RATES: [&str; 5] = ["read", "update", "reset", "rekey", "rejected"];

#[derive(clap::Args)]
pub struct TopArgs {
    /// The device's socket
    #[arg(long)]
    socket: PathBuf,
    /// Seconds between screens
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    interval: Duration,
    /// Stop after this many screens
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Print JSON, one object on a line
    #[arg(long)]
    json: bool,
}

/// Pages by format, and requests as in [`RATES`].
type Counts = (ByFormat, [u64; 5]);
/// All of a host's counts, or a tier's.
type Part = fn(&HostStatus) -> Counts;

const WHOLE: Part = |host| counts(&host.counters, &Counters::default());
const TIERS: [(&str, Part); 2] = [
    ("local", |host| counts(&host.counters, &host.pool.unwrap_or_default())),
    ("pool", |host| counts(&host.pool.unwrap_or_default(), &Counters::default())),
];

fn counts(all: &Counters, less: &Counters) -> Counts {
    let [all, less] = [all, less].map(|it| {
        [it.flat, it.uneven, it.full, it.reads, it.updates, it.resets, it.rekeys, it.rejected]
    });
    let [flat, uneven, full, requests @ ..]: [u64; 8] =
        std::array::from_fn(|i| all[i].saturating_sub(less[i]));
    (ByFormat { flat, uneven, full }, requests)
}

/// Two looks at the device.
struct Interval {
    before: Status,
    now: Status,
    milliseconds: u64,
}

/// Returns the exit code.
pub fn run(args: &TopArgs) -> Result<u8> {
    let query = || {
        Status::query(socket::reach_device(&args.socket)?.1).context("the device did not report")
    };
    let (mut before, mut then) = (query()?, Instant::now());
    for _ in 0..args.count.unwrap_or(u64::MAX) {
        std::thread::sleep(args.interval);
        let interval = Interval {
            before,
            now: query()?,
            milliseconds: (then.elapsed().as_millis() as u64).max(1),
        };
        then = Instant::now();
        let text = match (args.json, io::stdout().is_terminal()) {
            (true, _) => format!("{}\n", interval.json()),
            (false, true) => format!("{CLEAR_SCREEN}{}", interval.table()),
            (false, false) => interval.table(),
        };
        match io::stdout().write_all(text.as_bytes()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
            result => result?,
        }
        before = interval.now;
    }
    Ok(0)
}

impl Interval {
    /// Requests each second. A count that fell belongs to a new host in the same place.
    fn rates(&self, host: &HostStatus, part: Part) -> [u64; 5] {
        let before = self.before.hosts.iter().find(|before| before.index == host.index);
        let (before, now) = (before.map(|it| part(it).1).unwrap_or_default(), part(host).1);
        std::array::from_fn(|i| {
            now[i].checked_sub(before[i]).unwrap_or(now[i]) * 1000 / self.milliseconds
        })
    }

    fn json(&self) -> Value {
        let figures = |host: &HostStatus, part: Part| {
            let (pages, requests) = part(host);
            json!({
                "dynamic_bytes": pages.dynamic_bytes(),
                "pages": pages,
                "requests": RATES.into_iter().zip(requests).collect::<Value>(),
                "per_second": RATES.into_iter().zip(self.rates(host, part)).collect::<Value>(),
            })
        };
        let host = |host: &HostStatus| {
            let mut all = figures(host, WHOLE);
            all["host"] = host.index.into();
            all["dynamic_limit"] = host.limit.into();
            all["owned_bytes"] = self.bytes_of(Some(host.index)).into();
            all["tiers"] =
                TIERS.into_iter().map(|(name, part)| (name, figures(host, part))).collect();
            all
        };
        let Status { dynamic_size, share, hosts, blocks } = &self.now;
        let (size, free) = (blocks.len() as u64 * BLOCK_SIZE, self.bytes_of(None));
        json!({
            "dynamic_size": dynamic_size,
            "share": share,
            "hosts": hosts.iter().map(host).collect::<Value>(),
            "shared_pool": (size > 0).then(|| json!({"size": size, "free": free, "owners": blocks})),
        })
    }

    /// What a host owns of the shared pool, or else what is free.
    fn bytes_of(&self, host: Option<usize>) -> u64 {
        self.now.blocks.iter().filter(|it| it.map(usize::from) == host).count() as u64 * BLOCK_SIZE
    }

    fn table(&self) -> String {
        let Status { dynamic_size, share, hosts, blocks } = &self.now;
        let used = hosts.iter().map(|host| host.counters.used_bytes()).sum();
        let mut text = format!(
            "dynamic area: {} of {}, {} kept for each host\n",
            Size(used),
            Size(*dynamic_size),
            Size(*share)
        );
        if !blocks.is_empty() {
            let owned = |it: &HostStatus| {
                format!(", host {} owns {}", it.index, Size(self.bytes_of(Some(it.index))))
            };
            let (free, size) = (Size(self.bytes_of(None)), Size(blocks.len() as u64 * BLOCK_SIZE));
            text += &format!(
                "shared pool: {free} of {size} free{}\n",
                String::from_iter(hosts.iter().map(owned))
            );
        }
        let mut row = |host: &str, cells: Vec<String>| {
            text +=
                &cells.iter().fold(format!("{host:6}"), |row, cell| format!("{row} {cell:>10}"));
            text.push('\n');
        };
        let sizes = ["used", "limit", "flat", "uneven", "full"].map(str::to_owned);
        row("host", sizes.into_iter().chain(RATES.map(|name| format!("{name}/s"))).collect());
        for host in hosts {
            let tiers = TIERS.into_iter().filter(|_| host.pool.is_some());
            let tiers = tiers.map(|(name, part)| (format!(" {name}"), String::new(), part));
            let whole = (host.index.to_string(), Size(host.limit).to_string(), WHOLE);
            for (name, limit, part) in [whole].into_iter().chain(tiers) {
                let pages = part(host).0;
                let sizes = [Size(pages.dynamic_bytes()).to_string(), limit];
                let counts = [pages.flat, pages.uneven, pages.full].into_iter();
                let counts = counts.chain(self.rates(host, part)).map(|count| count.to_string());
                row(&name, sizes.into_iter().chain(counts).collect());
            }
        }
        text
    }
}
