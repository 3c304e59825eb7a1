//! The paper's figures. Each is a mean over its twelve workloads unless it says otherwise.

use toleo_abi::Format::{Flat, Full, Uneven};

use self::Claim::{About, Below, Between};
use crate::figure::{CI, Figure, INVISIMEM};
use crate::unit::Unit;

/// What the paper says of a figure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Claim {
    /// A mean.
    About(f64),
    /// A range that most workloads are in.
    Between(f64, f64),
    /// A bound that most workloads are under.
    Below(f64),
}

pub const CLAIMS: [(&str, Figure, Claim); 15] = [
    // Section 4.3.
    ("Flat pages", Figure::Share(Flat), About(92.0)),
    // Section 7.2.
    ("Uneven pages", Figure::Share(Uneven), About(7.5)),
    ("Full pages", Figure::Share(Full), About(0.32)),
    ("Data to version ratio", Figure::DataToVersion, About(240.0)),
    ("Device use for each TB", Figure::PeakUsePerTb, About(4.27)),
    // Section 7.1.
    ("Version cache hits", Figure::VersionHits, About(98.0)),
    ("MAC cache hits", Figure::MacHits, About(67.0)),
    // Section 7.3.
    ("Traffic that is for freshness", Figure::FreshnessTraffic, About(1.0)),
    // Section 7.1.
    ("Read latency added by decryption", Figure::AddedLatency("decryption"), About(18.6)),
    ("Read latency added by integrity", Figure::AddedLatency("integrity"), About(36.9)),
    ("Read latency added by freshness", Figure::AddedLatency("freshness"), Below(5.0)),
    ("Read latency of InvisiMem", Figure::RelativeLatency(INVISIMEM.0), About(2.1)),
    ("Overhead of CI", Figure::Overhead(CI.0), About(18.0)),
    ("Overhead that Toleo adds to CI", Figure::FreshnessOverhead, Between(1.0, 2.0)),
    ("Overhead of InvisiMem", Figure::Overhead(INVISIMEM.0), About(29.0)),
];

impl Claim {
    /// The value, or the upper end.
    pub fn upper(self) -> f64 {
        let (About(value) | Between(_, value) | Below(value)) = self;
        value
    }

    /// As text, with the unit.
    pub fn show(self, unit: Unit) -> String {
        match self {
            About(value) => unit.show(value),
            Between(low, high) => format!("{low} to {}", unit.show(high)),
            Below(bound) => format!("under {}", unit.show(bound)),
        }
    }
}

pub fn claim(figure: Figure) -> Option<Claim> {
    CLAIMS.iter().find(|claim| claim.1 == figure).map(|claim| claim.2)
}
