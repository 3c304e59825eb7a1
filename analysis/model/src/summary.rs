//! From a tally to the model's part of the stats.

use toleo_stats::{Counters, Metadata, Model, Sampled};

use crate::{Parameters, Representation, Tally, representations};

/// `device` has the pages at the end of the region, or of the run.
pub fn summarise(tally: &Tally, mut parameters: Parameters, device: &Counters) -> Model {
    let ((counted, is_region), tiers) = (tally.counts(), tally.tier_counts());
    let (evidence, cache) = tally.evidence();
    let (modelled, (accesses, of)) = (evidence.schemes(&parameters, cache), evidence.sample.size());
    parameters.cxl_memory.share = Some(parameters.pool_share());
    let metadata = |Representation { name, entry_bytes, data_bytes, ratio }| Metadata {
        name: name.to_owned(),
        entry_bytes,
        data_bytes,
        ratio,
    };
    Model {
        scope: if is_region { "region" } else { "run" }.to_owned(),
        placement: if tiers.is_some() { "address" } else { "share" }.to_owned(),
        follows_cores: evidence.sample.cycles() > 0,
        parameters: toleo_stats::to_table(&parameters),
        counted,
        tiers,
        sampled: Sampled { accesses, of },
        modelled,
        study: tally.study(),
        metadata: representations(device).into_iter().map(metadata).collect(),
    }
}
