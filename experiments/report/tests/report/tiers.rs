//! Runs with a pool, and memory that was not protected.

use serde_json::json;

use crate::sample::{Folder, stats, with};

type Point = (i32, i32);

/// The corners of each polygon of a colour, without repeats.
fn polygons(svg: &str, colour: &str) -> Vec<Vec<Point>> {
    let corners = |element: &str| {
        let points = element.split("points=\"").nth(1).unwrap().split('"').next().unwrap();
        let pairs = points.split_whitespace().map(|pair| pair.split_once(',').unwrap());
        let mut points =
            Vec::from_iter(pairs.map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap())));
        points.dedup();
        points
    };
    let elements = svg.lines().filter(|line| line.starts_with("<polygon") && line.contains(colour));
    elements.map(corners).collect()
}

/// The percentage of a strip 140 pixels high that an outline from edge to edge covers.
fn covered(outline: &[Point]) -> i32 {
    let (left, right) = (outline[0], outline[outline.len() - 1]);
    let area: i32 = outline.windows(2).map(|it| (it[1].0 - it[0].0) * (left.1 - it[0].1)).sum();
    (100.0 * f64::from(area) / f64::from(140 * (right.0 - left.0))).round() as i32
}

#[test]
fn each_tier_has_its_columns_after_the_older_ones_and_the_region_is_preferred() {
    let whole = stats("a", 10);
    let mut marked = with(stats("b", 10), json!({"region": {"tiers": whole["tiers"]}}));
    marked["region"]["tiers"]["pool"]["fills"] = json!(100);
    let folder = Folder::of(&[whole, marked]).report();
    let rows = folder.rows();
    for (column, expected) in [
        ("local_fills", ["300", "300"]),
        ("pool_fills", ["700", "100"]),
        ("pool_bytes", ["268435456"; 2]),
        ("pool_uneven_pages", ["7000"; 2]),
        ("local_pages_in_use", ["27000"; 2]),
        ("pool_version_hit_percent", ["97"; 2]),
    ] {
        assert_eq!(
            [0, 1].map(|row| &rows[row][&format!("{column}_counted")]),
            expected,
            "{column}"
        );
    }
    let header = folder.read("runs.csv");
    let position = header.split(',').position(|name| name == "invisimem_cxl_toleo_bytes_modelled");
    assert_eq!(position, Some(131));
    let chart = folder.read("svg/tiers.svg");
    assert!(["\n30%\n", "\n70%\n", "\n75%\n", "\n25%\n"].iter().all(|it| chart.contains(it)));
}

#[test]
fn a_run_with_no_pool_has_no_chart_of_tiers() {
    let mut run = stats("a", 10);
    run["tiers"]["pool"] = json!({"address": 0, "bytes": 0, "fills": 0});
    let folder = Folder::of(&[run, with(stats("b", 10), json!({"tiers": null}))]).report();
    let page = folder.read("report.html");
    assert!(!["tier", "Local RAM\n", "not protected"].iter().any(|word| page.contains(word)));
    assert!(folder.rows().iter().map(|row| &row["pool_fills_counted"]).eq(["0", ""]));
}

#[test]
fn the_map_leaves_out_the_gap_and_tells_freed_pages_from_those_in_use() {
    // Four cells of local RAM, twelve of nothing, and two of the pool.
    let cells = |local: [u64; 4], pool: [u64; 2]| [&local[..], &[0; 12], &pool].concat();
    let run = json!({
        "tiers": {"local": {"address": 0, "bytes": 4 << 20}, "pool": {"address": 16 << 20, "bytes": 2 << 20}},
        "map": {
            "frames_per_cell": 256,
            "flat": cells([256, 256, 256, 0], [128, 0]),
            "free": cells([0, 256, 256, 0], [0, 0]),
        },
    });
    let map = Folder::of(&[with(stats("a", 10), run)]).report().read("svg/map.svg");
    let shares = |colour| Vec::from_iter(polygons(&map, colour).iter().map(|it| covered(it)));
    // The pages in use are drawn over all that were touched.
    assert_eq!((shares("#A9B4C2"), shares("#3B82C4")), (vec![75, 25], vec![25, 25]));
}

#[test]
fn the_timeline_shows_pages_move() {
    let sample = |seconds: u64, local: u64| json!({"seconds": seconds, "local": {"pages_in_use": local}, "pool": {"pages_in_use": 90 - local}});
    let run = with(stats("a", 10), json!({"timeline": [sample(0, 90), sample(1, 0)]}));
    let chart = Folder::of(&[run]).report().read("svg/tier-timeline.svg");
    let [top_left, top_right, bottom_right, bottom_left] = polygons(&chart, "#7E57B0")[0][..]
    else {
        panic!("{chart}")
    };
    assert_eq!(top_left.1, top_right.1);
    assert_eq!(polygons(&chart, "#1B9E77"), [[top_left, bottom_right, bottom_left]]);
}

#[test]
fn unprotected_memory_is_named() {
    let memory = json!([{"name": "dimm0", "bytes": 1 << 30}, {"name": "other", "bytes": 4096}]);
    let folder = Folder::of(&[with(stats("a", 10), json!({"unprotected": memory}))]).report();
    assert!(folder.read("report.html").contains("dimm0</td><td class=\"number\">1 GiB"));
    assert_eq!(folder.rows()[0]["unprotected_bytes_counted"], "1073745920");
}
