//! The page and the charts, as Chromium reads them.

use std::fs;
use std::process::Command;

use serde_json::json;

use crate::sample::{Folder, stats, timed, with};

const CHARTS: [&str; 13] = [
    "comparison",
    "paper",
    "formats",
    "device",
    "timeline",
    "tiers",
    "tier-timeline",
    "hit-rates",
    "traffic",
    "latency",
    "slowdown",
    "owners",
    "map",
];

fn dom(folder: &Folder, file: &str) -> String {
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]);
    chromium.args(["--disable-background-networking", "--disable-component-update"]);
    chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    chromium.arg(format!("--user-data-dir={}", folder.file("profile").display()));
    chromium.args(["--disable-sync", "--dump-dom"]).arg(folder.file(file));
    let output = chromium.output().expect("chromium is needed: run images/host-setup.sh --test");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn forty_runs_give_every_chart_and_need_no_other_file() {
    let mut runs: Vec<_> = (0..39).map(|index| stats(&format!("work-{index}"), index)).collect();
    let timeout = json!({"outcome": "timeout", "exit_code": 124, "message": "it took too long"});
    runs.push(with(stats("slow", 5), timeout));
    let folder = Folder::of(&runs).report();
    let page = dom(&folder, "report.html");

    assert!(page.contains("40 runs. Means cover 39 workloads, without 1 failed run."));
    assert!(page.contains("<td>timeout</td><td>124</td>") && page.contains("it took too long"));
    for name in CHARTS {
        let section = page.split(&format!("<section id=\"{name}\"")).nth(1).unwrap();
        let chart = section.split("</svg>").next().unwrap();
        assert!(chart.contains("(counted)") || chart.contains("(modelled)"), "{name}");
        assert_eq!(chart.contains("work-38") && chart.contains("slow (failed)"), name != "paper");
    }
    assert_eq!(fs::read_dir(folder.file("svg")).unwrap().count(), CHARTS.len());
    assert_eq!(page.matches("href=").count(), page.matches("href=\"#").count());
    assert!(!["src=", "url(", "@import", "<script"].iter().any(|load| page.contains(load)));
    assert!(page.len() < 2 << 20, "{} bytes", page.len());
}

#[test]
fn markup_in_a_users_text_stays_text() {
    let text = "</svg><hr id=\"x\">&'\u{1}]]>";
    let mut run = with(stats(text, 5), json!({"config": {"command": [text], "mode": text}}));
    run["metrics"] = json!({text: 1});
    run["unprotected"] = json!([{"name": text, "bytes": 1}]);
    run["model"]["parameters"] = json!({text: text});
    run["model"]["metadata"][0]["name"] = json!(text);
    let failed = with(stats("b", 5), json!({"outcome": text, "exit_code": 1, "message": text}));
    let folder = Folder::of(&[run.clone(), run, failed]).report();
    for file in ["report.html", "svg/formats.svg", "svg/comparison.svg"] {
        let found = dom(&folder, file);
        assert!(found.contains("&lt;/svg&gt;&lt;hr id=\"x\"&gt;&amp;' ]]&gt;"), "{file}");
        assert!(!found.contains("<hr") && !found.contains("parsererror"), "{file}");
    }
}

/// Lists the texts that run into each other or out of their chart, in the page's font and in the
/// wide one that Linux often has instead.
const COLLISIONS: &str = r#"<pre id="found"></pre><script>
const found = [];
let measured = 0;
for (const font of ['', 'DejaVu Sans']) for (const chart of document.querySelectorAll('svg')) {
  const texts = [...chart.querySelectorAll('text')].filter(it => it.textContent.trim());
  texts.forEach(it => it.style.fontFamily = font);
  const boxes = texts.map(it => [it.textContent.trim(), it.getBBox()]);
  boxes.forEach(([text, a], index) => {
    measured += a.width > 0;
    if (a.x < 0 || a.x + a.width > chart.viewBox.baseVal.width) found.push(text);
    for (const [other, b] of boxes.slice(0, index))
      if (a.x < b.x + b.width && b.x < a.x + a.width && Math.abs(a.y - b.y) < 10)
        found.push(`${chart.parentNode.id}: ${other} and ${text}`);
  });
}
document.getElementById('found').textContent = `${measured > 1000} [${found.join('; ')}]`;
</script>"#;

#[test]
fn no_text_in_a_chart_runs_into_another() {
    let long = "memcached/dynamic=64K,llc=16M,memory=512M,policy=largest,working_set=4096";
    for names in [vec!["numab/mode=toleo"], vec!["numab/mode=toleo", long, &"W=%".repeat(99)]] {
        let runs = names.iter().flat_map(|name| {
            [("none", 1), ("none", 2), ("toleo", 1), ("toleo", 2)].map(|(mode, seed)| {
                let mut run = timed(&format!("{name},mode={mode} seed={seed}"), mode, 0.123, 8.8e6);
                run["metrics"]["a rather long name, in 99th percentiles"] = json!(-1.2345e-9);
                run
            })
        });
        let folder = Folder::of(&Vec::from_iter(runs)).report();
        // The page itself allows no script.
        let page = folder.read("report.html").replace("Content-Security-Policy", "");
        fs::write(folder.file("measured.html"), page + COLLISIONS).unwrap();
        let page = dom(&folder, "measured.html");
        let found = page.split("id=\"found\">").nth(1).unwrap().split("</pre>").next();
        assert_eq!(found, Some("true []"));
    }
}
