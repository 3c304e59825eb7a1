//! A run of UPDATEs is only a shorter way to send its single requests.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use toleo_abi::{Pfn, set_bits};
use toleo_link::{Answer, MAX_BATCH, Reply, Request};
use toleo_server::{Device, Host};
use toleo_trip::{Config, Grant};

/// Through the bytes of both directions.
fn ask(host: &Host, requests: &[Request]) -> Vec<Reply> {
    let (mut bytes, mut decoded, mut answer) = (Vec::new(), Vec::new(), Answer::default());
    Request::encode(requests, &mut bytes);
    Request::decode(&bytes, &mut decoded).unwrap();
    host.execute(&decoded, &mut answer).unwrap();
    bytes.clear();
    answer.encode(&mut bytes);
    answer.decode(&bytes).unwrap();
    answer.replies
}

/// Two devices draw different bases, so a version is given as its distance from the page's last.
fn outcomes(host: &Host, pfn: Pfn, lines: u64, updates: &[Request]) -> Vec<String> {
    let replies = ask(host, &[&[Request::Read(pfn)], updates].concat());
    let [Reply::Versions(before), rest @ ..] = &replies[..] else { panic!("{replies:?}") };
    let grant = |reply: &Reply| if let Reply::Granted(it) = reply { Some(*it) } else { None };
    let grants = match rest {
        [Reply::Grants(each)] => each.clone(),
        [all] => vec![grant(all); lines.count_ones() as usize],
        each => each.iter().map(grant).collect(),
    };
    let mut last = before.get(0).expose();
    let describe = |grant| match grant {
        None => "rejected".to_owned(),
        Some(Grant::Reset(base)) => {
            last = base.expose();
            "reset".to_owned()
        }
        Some(Grant::Next(version)) => (version.expose().wrapping_sub(last) % (1 << 27)).to_string(),
    };
    grants.into_iter().map(describe).collect()
}

#[test]
fn a_run_gets_the_grants_and_the_counts_of_its_single_updates() {
    for (reset_log2, seed) in [(3, 1), (9, 2)] {
        let config = Config {
            dynamic_size: 16 << 10,
            reset_log2: Some(reset_log2),
            seed: Some(seed),
            hosts: 1,
        };
        let hosts = [(); 2].map(|()| Device::new(config).unwrap().admit().unwrap());
        let mut random = StdRng::seed_from_u64(seed);
        for _ in 0..20_000 {
            let pages = if random.random() { 4 } else { 1000 };
            let pfn = Pfn(random.random_range(0..pages));
            let lines = [u64::MAX, random.random::<u64>() | 1, 0b1011][random.random_range(0..3)];
            let singles = Vec::from_iter(set_bits(lines).map(|it| Request::Update(pfn.line(it))));
            assert_eq!(
                outcomes(&hosts[0], pfn, lines, &[Request::Updates(pfn, lines)]),
                outcomes(&hosts[1], pfn, lines, &singles)
            );
        }
        let [ours, theirs] = hosts.each_ref().map(|host| ask(host, &[Request::Counters]));
        assert_eq!(ours, theirs);
        let [Reply::Counters(it)] = &ours[..] else { panic!("{ours:?}") };
        assert!(it.stealth_resets > 0 && it.rejected > 0 && (it.peak_full > 0 || reset_log2 < 7));
    }
}

#[test]
fn an_empty_run_and_a_batch_of_too_many_lines_are_malformed() {
    let decodes = |lines, count| {
        let mut bytes = Vec::new();
        Request::encode(&vec![Request::Updates(Pfn(1), lines); count], &mut bytes);
        Request::decode(&bytes, &mut Vec::new()).is_some()
    };
    assert!(decodes(u64::MAX, MAX_BATCH / 64));
    assert!(!decodes(u64::MAX, MAX_BATCH / 64 + 1) && !decodes(0, 1));
}
