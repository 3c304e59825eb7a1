//! Gives the run a number of the program's own.

use std::io::{self, ErrorKind};
use std::os::unix::net::UnixStream;

use toleo_wire::metric::{Metric, SOCKET};

/// Records a number, such as operations a second, in the run's stats and so in its report.
///
/// Any user of the guest may call it, under every mode and with no driver. A later value replaces
/// an earlier one of the same name. The call takes some work by the guest's kernel and init, so
/// make it after [`mark::end`](crate::mark::end) rather than within the region of interest.
///
/// ```no_run
/// toleoctl::metric("ops_per_second", 125_000.0)?;
/// # std::io::Result::Ok(())
/// ```
///
/// # Errors
///
/// - [`ErrorKind::NotFound`] if the program does not run in a guest. A program that also runs on
///   real machines can ignore this one.
/// - [`ErrorKind::InvalidInput`] if the value is not finite, if the name is not one line of 1 to 100
///   bytes with no space at either end, or if the run has 256 other names already.
pub fn metric(name: &str, value: f64) -> io::Result<()> {
    let refused = |why: String| io::Error::new(ErrorKind::InvalidInput, why);
    let metric = Metric { name: name.to_owned(), value };
    metric.check().map_err(refused)?;
    let verdict = ask_init(&metric).map_err(|error| {
        let why = match error.kind() {
            ErrorKind::NotFound => {
                format!("there is no {SOCKET}, so this is no guest: start it with 'toleo run'")
            }
            _ => format!("the guest's init does not answer on {SOCKET}: {error}"),
        };
        io::Error::new(error.kind(), format!("cannot record the metric {name:?}: {why}"))
    })?;
    verdict.map_err(refused)
}

fn ask_init(metric: &Metric) -> io::Result<Result<(), String>> {
    let init = UnixStream::connect(SOCKET)?;
    toleo_wire::send(&init, metric)?;
    toleo_wire::receive(&init)
}
