//! Writes the validation's traces into the current directory, in DRAMsim3's format.

#[path = "../tests/model/traces.rs"]
mod traces;

fn main() -> std::io::Result<()> {
    traces::RECIPES.into_iter().try_for_each(|recipe| {
        let line = |(line, is_write, clock): (u64, bool, u64)| {
            format!("{:#x} {} {clock}\n", line * 64, if is_write { "WRITE" } else { "READ" })
        };
        std::fs::write(
            format!("{}.trace", recipe.0),
            String::from_iter(traces::requests(recipe).map(line)),
        )
    })
}
