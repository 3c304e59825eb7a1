//! From a grid's text to its cases.

use std::path::Path;

use toleo_sweep::{Case, MAX_CASES, read_grid};

const WORKLOAD: &str = "[[workload]]\nname = 'w'\ncommand = ['true']\n";

fn read(text: &str) -> Result<Vec<Case>, String> {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("grid.toml");
    std::fs::write(&path, text).unwrap();
    let options_of = |subcommand: &str| {
        let own = if subcommand == "run" { "append llc verify timeout" } else { "dynamic" };
        own.split(' ').chain(["seed", "reset-log2", "stats"]).map(str::to_owned).collect()
    };
    read_grid(&path, options_of).map_err(|error| error.to_string())
}

fn lines(text: &str) -> Vec<String> {
    let line = |case: &Case| {
        let words: Vec<_> = case.words.iter().map(|word| word.to_str().unwrap()).collect();
        format!("{}: {}", case.label, words.join("|"))
    };
    read(text).unwrap().iter().map(line).collect()
}

#[test]
fn lists_and_seeds_are_crossed_and_named() {
    let grid = "seeds = [1, 2]\n[options]\nverify = [true, false]\nllc = ['1M', '2M']\n";
    let found = lines(&format!("{grid}{WORKLOAD}"));
    assert_eq!(found.len(), 8);
    assert_eq!(found[0], "w/llc=1M,verify=true seed=1: run|--llc=1M|--verify|--seed=1|--|true");
    assert_eq!(found[3], "w/llc=1M,verify=false seed=2: run|--llc=1M|--seed=2|--|true");
    assert_eq!(found[4], "w/llc=2M,verify=true seed=1: run|--llc=2M|--verify|--seed=1|--|true");
}

#[test]
fn a_workload_has_its_own_options_and_a_command_or_a_trace() {
    let grid = "seeds = [7]
        [options]
        Reset_Log2 = [10, 'never']
        [[workload]]
        name = 'Shell'
        command = 'a | b'
        options = { reset-log2 = 4, timeout = 1.5, append = [['x y', '-z']] }
        [[workload]]
        name = 't'
        trace = '-t.txt'
        inputs = ['more']";
    assert_eq!(
        lines(grid),
        [
            "Shell: run|--append=x y|--append=-z|--reset-log2=4|--timeout=1.5|--seed=7|--|sh|-c|a | b",
            "t/reset-log2=10: replay|--reset-log2=10|--seed=7|--|-t.txt",
            "t/reset-log2=never: replay|--reset-log2=never|--seed=7|--|-t.txt",
        ]
    );
    assert_eq!(read(grid).unwrap()[1].inputs, ["-t.txt", "more"].map(Path::new));
}

#[test]
fn a_workloads_own_parameters_are_crossed_and_fill_its_words_and_inputs() {
    let grid = "seeds = [1, 2]
        options.llc = ['1M', '2M']
        [[workload]]
        name = 'w'
        command = ['w', '--keys={Hot_Keys}{unit}', '{{mix}} {other} {']
        inputs = ['{mix}.txt']
        parameters = { hot-keys = [1, 2.5], MIX = ['a b', '{unit}'], unit = 'K' }";
    let found = lines(grid);
    assert_eq!(found.len(), 16);
    assert_eq!(
        [&found[0], &found[15]],
        [
            "w/llc=1M,hot-keys=1,mix=a b seed=1: run|--llc=1M|--seed=1|--|w|--keys=1K|{a b} {other} {",
            "w/llc=2M,hot-keys=2.5,mix={unit} seed=2: run|--llc=2M|--seed=2|--|w|--keys=2.5K|{{unit}} {other} {",
        ]
    );
    assert_eq!(read(grid).unwrap()[0].inputs, [Path::new("a b.txt")]);
    let traces = "[[workload]]\nname = 't'\ntrace = '{n}.gz'\nparameters.n = [1, 2]";
    assert_eq!(lines(traces)[1], "t/n=2: replay|--|2.gz");
    assert_eq!(read(traces).unwrap()[1].inputs, [Path::new("2.gz")]);
}

#[test]
fn a_value_reaches_a_shell_as_one_word_of_text() {
    let grid = |command: &str, values: &[&str]| {
        read(&format!("[[workload]]\nname = 'w'\ncommand = {command:?}\nparameters.v = {values:?}"))
    };
    let values = ["7", "", "a  b", "it's", "$HOME `echo x`; \"*\" \\"];
    for (case, value) in grid("printf '[%s]' {v} x{v}", &values).unwrap().iter().zip(values) {
        let output = std::process::Command::new("sh").args(&case.words[3..]).output().unwrap();
        assert_eq!(String::from_utf8(output.stdout).unwrap(), format!("[{value}][x{value}]"));
    }
    assert_eq!(grid("echo '{v}'", &["4M"]).unwrap()[0].words[4], "echo '4M'");
    for (command, expected) in [
        ("echo \"is {v}\"", "take {v} out of its own quotes"),
        ("echo '{v}'", "take {v} out of its own quotes"),
        ("echo ${v}", "write {v}, and not ${v}"),
    ] {
        let error = grid(command, &["a b"]).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_parameter_cannot_make_a_command_of_any_size() {
    let (command, value) = ("{v} ".repeat(100_000), "x".repeat(500_000));
    let grid = format!("[[workload]]\nname = 'w'\ncommand = '{command}'\nparameters.v = '{value}'");
    assert!(read(&grid).unwrap_err().contains("more than 256 places"));
}

#[test]
fn mistakes_are_named() {
    for (before, after, expected) in [
        ("seed = [1]", "", "grid.toml:1: unknown field `seed`"),
        ("", "comand = 'x'", "grid.toml:5: unknown field `comand`"),
        ("options.verfy = false", "", "no option `verfy`; it has append, llc"),
        ("options.stats = 'x'", "", "sets `stats` itself"),
        ("options.seeds = [1]", "", "move it above"),
        ("options.llc = []", "", "grid.toml:1: expected at least one value"),
        ("options.llc = { a = 1 }", "", "expected a string, a number"),
        ("options.llc = [[[1]]]", "", "list within a list"),
        ("options.llc = ['1M', '1M']", "", "two cases have this label"),
        ("options = { reset_log2 = 1, reset-log2 = 2 }", "", "twice"),
        ("seeds = [1]", "options.seed = 2", "either `seeds` or"),
        ("seeds = [-1]", "", "expected u64"),
        ("", "trace = 't'", "either `command` or `trace`"),
        ("", WORKLOAD, "two cases have this label"),
        ("", "[[workload]]\nname = 'x'\ncommand = []", "expected a program"),
        ("", "[[workload]]\nname = ' '\ncommand = 'x'", "give it a name"),
        ("", "parameters.size = [1, 2]", "`size` changes nothing: write {size}"),
        ("options.llc = 1", "parameters.llc = 1", "the name of one of its options"),
        ("options.llc = 1", "[[workload]]\nname = 'x'\ntrace = 't'", "'toleo replay' has no"),
    ] {
        let error = read(&format!("{before}\n{WORKLOAD}{after}")).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn the_size_of_a_grid_is_limited() {
    let list = |length: usize| format!("{:?}", Vec::from_iter(0..length));
    let seeds = |count| format!("seeds = {}\n{WORKLOAD}", list(count));
    assert_eq!(read(&seeds(MAX_CASES)).unwrap().len(), MAX_CASES);
    let options = ["append", "llc", "verify", "timeout", "reset-log2"];
    let overflowing = options.map(|name| format!("options.{name} = {}\n", list(9000))).concat();
    for grid in [seeds(MAX_CASES + 1), format!("{WORKLOAD}{overflowing}")] {
        assert!(read(&grid).unwrap_err().contains("more than 10000 cases"));
    }
}
