//! vfio-user and the link, on a real socket.

use std::io::{Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};
use tempfile::TempDir;
use toleo_abi::mmr::Mmr;
use toleo_abi::{HOST_PAGES, Pfn};
use toleo_link::faults::{self, DeviceFault};
use toleo_link::{Answer, Error, Exchange, HostEnd, Identity, KEY_LIFE, PublicKey, Reply, Request};
use toleo_server::Device;
use toleo_trip::Config;
use vfio_user::Client;

const MMRS: u64 = 0x2_0000;

struct Served {
    directory: TempDir,
    key: PublicKey,
}

impl Served {
    fn new(hosts: usize, dynamic_size: u64) -> Self {
        let (directory, identity) = (TempDir::new().unwrap(), Identity::generate().unwrap());
        let served = Self { directory, key: identity.public() };
        let listener = UnixListener::bind(served.path()).unwrap();
        let device =
            Device::new(Config { hosts, dynamic_size, reset_log2: None, seed: None }).unwrap();
        std::thread::spawn(move || toleo_server::serve(&listener, device, identity));
        served
    }

    fn path(&self) -> PathBuf {
        self.directory.path().join("socket")
    }

    fn connect(&self) -> UnixStream {
        let socket = UnixStream::connect(self.path()).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        socket
    }

    fn link(&self) -> Result<(HostEnd, OwnedFd), Error> {
        HostEnd::connect(self.connect(), self.key)
    }

    /// A host that has just left may take a moment to give its place up.
    fn link_when_free(&self) -> HostEnd {
        let start = Instant::now();
        loop {
            match self.link() {
                Err(Error::Refused(_)) if start.elapsed().as_secs() < 30 => {
                    std::thread::yield_now()
                }
                result => return result.unwrap().0,
            }
        }
    }

    /// A vfio-user connection that has agreed the version.
    fn raw(&self) -> UnixStream {
        let mut socket = self.connect();
        socket.write_all(&message(1, 0, &[0; 4])).unwrap();
        assert_eq!(reply(&mut socket).0, 0);
        socket
    }
}

fn ask(link: &mut HostEnd, requests: &[Request]) -> Result<Vec<Reply>, Error> {
    let mut answer = Answer::default();
    link.send(requests).and_then(|()| link.receive(&mut answer)).map(|()| answer.replies)
}

fn counters(link: &mut HostEnd) -> toleo_trip::Counters {
    let [Reply::Counters(counters)] = &ask(link, &[Request::Counters]).unwrap()[..] else {
        panic!("no counters")
    };
    **counters
}

fn message(command: u16, flags: u32, body: &[u8]) -> Vec<u8> {
    [
        &[u32::from(command) << 16, 16 + body.len() as u32, flags, 0]
            .map(u32::to_le_bytes)
            .concat(),
        body,
    ]
    .concat()
}

fn access(offset: u64, region: u32, count: u32, data: &[u8]) -> Vec<u8> {
    [&offset.to_le_bytes()[..], &region.to_le_bytes(), &count.to_le_bytes(), data].concat()
}

/// The errno and the body.
fn reply(socket: &mut UnixStream) -> (u32, Vec<u8>) {
    let mut header = [0; 16];
    socket.read_exact(&mut header).unwrap();
    let field = |offset: usize| u32::from_le_bytes(header[offset..offset + 4].try_into().unwrap());
    let mut body = vec![0; field(4) as usize - 16];
    socket.read_exact(&mut body).unwrap();
    (field(12), body)
}

fn is_signalled(fd: &OwnedFd, seconds: i64) -> bool {
    poll(&mut [PollFd::new(fd, PollFlags::IN)], Some(&Timespec { tv_sec: seconds, tv_nsec: 0 }))
        .unwrap()
        == 1
}

#[test]
fn an_independent_client_gets_regions_and_the_pressure_interrupt() {
    let served = Served::new(1, 56 * 1000);
    let mut client = Client::new(&served.path()).unwrap();
    assert_eq!(
        [0, 2, 7].map(|index| client.region(index).unwrap().size),
        [0x4_0000, 0x1_0000, 0x1000]
    );
    assert!(client.region(2).unwrap().file_offset.is_some());
    let interrupt = eventfd(0, EventfdFlags::empty()).unwrap();
    client.set_irqs(2, 0x24, 0, 1, &[interrupt.as_raw_fd()]).unwrap();

    let (mut link, _) = served.link().unwrap();
    for pfn in 0..800 {
        assert!(!is_signalled(&interrupt, 0));
        ask(&mut link, &[Request::Update(Pfn(pfn).line(0)); 2]).unwrap();
    }
    assert!(is_signalled(&interrupt, 0));
}

#[test]
fn a_trapped_reset_goes_through_the_engine_before_the_write_returns() {
    let served = Served::new(1, 1 << 20);
    let (mut link, attention) = served.link().unwrap();
    let mut client = Client::new(&served.path()).unwrap();
    let write = std::thread::spawn(move || {
        client.region_write(0, MMRS + Mmr::Reset as u64, &0x5000_u64.to_le_bytes())
    });
    assert!(is_signalled(&attention, 30));
    let Some(Reply::Notice(notice)) = ask(&mut link, &[Request::Poll]).unwrap().pop() else {
        panic!("no notice")
    };
    assert_eq!(
        (notice.downgrades, counters(&mut link).resets, write.is_finished()),
        (vec![0x5002], 0, false)
    );
    ask(&mut link, &[Request::Acknowledge(notice.ticket)]).unwrap();
    write.join().unwrap().unwrap();
}

#[test]
fn a_trapped_reset_waits_for_a_slow_engine_and_acts_even_if_that_leaves() {
    let served = Served::new(1, 1 << 20);
    let (mut link, attention) = served.link().unwrap();
    let mut client = Client::new(&served.path()).unwrap();
    let write = std::thread::spawn(move || {
        client.region_write(0, MMRS + Mmr::Reset as u64, &0x5000_u64.to_le_bytes()).unwrap();
        let mut resets = [0; 8];
        client.region_read(0, MMRS + Mmr::Resets as u64, &mut resets).unwrap();
        u64::from_le_bytes(resets)
    });
    assert!(is_signalled(&attention, 30));
    rustix::io::read(&attention, &mut [0; 8]).unwrap();
    // This engine claims to have acted on a notice that it never fetched.
    ask(&mut link, &[Request::Acknowledge(u64::MAX)]).unwrap();
    // Were the write answered, the read behind it would call for the engine again.
    assert!(!is_signalled(&attention, 3) && !write.is_finished());
    drop(link);
    assert_eq!(write.join().unwrap(), 1);
}

#[test]
fn a_device_with_another_identity_is_refused() {
    let served = Served::new(1, 1 << 20);
    let trusted = Identity::generate().unwrap().public();
    assert!(
        matches!(HostEnd::connect(served.connect(), trusted), Err(Error::Untrusted { found, .. }) if found == served.key)
    );
}

#[test]
fn four_hosts_are_kept_apart_and_a_fifth_waits_for_a_place() {
    let served = Served::new(4, 1 << 20);
    let mut links: Vec<_> = (0..4).map(|_| served.link().unwrap().0).collect();
    assert!(
        matches!(served.link(), Err(Error::Refused(why)) if why.contains("already serves 4 hosts"))
    );

    let ends = [Pfn(0), Pfn(HOST_PAGES - 1)];
    for link in &mut links {
        ask(link, &ends.map(|pfn| [Request::Update(pfn.line(63)); 2]).concat()).unwrap();
    }
    let before = ask(&mut links[1], &ends.map(Request::Read)).unwrap();
    ask(&mut links[0], &ends.map(Request::Reset)).unwrap();
    assert!(matches!(ask(&mut links[0], &[Request::Reset(Pfn(HOST_PAGES))]), Err(Error::Closed)));
    assert_eq!(ask(&mut links[1], &ends.map(Request::Read)).unwrap(), before);

    links[0] = served.link_when_free();
    assert_eq!(
        links.iter_mut().map(|link| counters(link).uneven).collect::<Vec<_>>(),
        [0, 2, 2, 2]
    );
}

#[test]
fn bad_commands_get_errors_and_posted_ones_get_nothing() {
    const POSTED: u32 = 1 << 4;
    let served = Served::new(2, 1 << 20);
    let mut early = served.connect();
    early.write_all(&message(9, 0, &access(0, 7, 4, &[]))).unwrap();
    assert_eq!(reply(&mut early).0, 71);

    let mut socket = served.raw();
    for (command, body) in [
        (1, vec![0; 4]),
        (99, vec![1; 100]),
        (9, vec![0; 3]),
        (9, access(0, 0, u32::MAX, &[])),
        (9, access(u64::MAX, 7, 4, &[])),
        (9, access(0, 5, 4, &[])),
        (10, access(0, 7, 8, &[0; 4])),
        (8, vec![0xff; 20]),
    ] {
        socket
            .write_all(&[message(command, POSTED, &body), message(command, 0, &body)].concat())
            .unwrap();
        assert_ne!(reply(&mut socket).0, 0, "command {command}");
    }
    let reset = message(10, POSTED, &access(MMRS + Mmr::Reset as u64, 0, 8, &[0; 8]));
    socket
        .write_all(
            &[reset.repeat(10_000), message(9, 0, &access(MMRS + Mmr::Resets as u64, 0, 8, &[]))]
                .concat(),
        )
        .unwrap();
    assert_eq!(reply(&mut socket).1[16..], 10_000_u64.to_le_bytes());
}

#[test]
fn a_dma_region_needs_no_descriptor() {
    let served = Served::new(2, 1 << 20);
    let mut socket = served.raw();
    let map = [32 | 3 << 32, 0, 0, 1_u64 << 30].map(u64::to_le_bytes).concat();
    socket
        .write_all(&[message(2, 0, &map), message(9, 0, &access(0, 7, 2, &[]))].concat())
        .unwrap();
    assert_eq!(reply(&mut socket), (0, Vec::new()));
    assert_eq!(reply(&mut socket).1[16..], [0x34, 0x12]);
}

#[test]
fn broken_framing_ends_only_that_connection() {
    let served = Served::new(2, 1 << 20);
    let (mut link, _) = served.link().unwrap();
    for size in [3, u32::MAX] {
        let mut socket = served.raw();
        socket.write_all(&[9 << 16, size, 0, 0].map(u32::to_le_bytes).concat()).unwrap();
        assert_eq!(socket.read(&mut [0]).unwrap(), 0);
    }
    assert!(ask(&mut link, &[Request::Read(Pfn(1))]).is_ok());
}

#[test]
fn keys_are_refreshed_with_no_message_lost() {
    let mut link = Served::new(1, 1 << 20).link().unwrap().0;
    for _ in 0..=2 * KEY_LIFE {
        assert!(matches!(
            ask(&mut link, &[Request::Update(Pfn(1).line(0))]).unwrap()[..],
            [Reply::Granted(_)]
        ));
    }
    let [Reply::Counters(counters)] = &ask(&mut link, &[Request::Counters]).unwrap()[..] else {
        panic!()
    };
    assert_eq!((counters.updates, link.key_refreshes()), (2 * KEY_LIFE + 1, 2));
    assert_eq!(
        link.attestation().measurements[2].value,
        "dynamic=1048576 hosts=1 reset_log2=never seeded=false"
    );
}

#[test]
fn an_engine_of_a_release_without_spdm_is_told_so() {
    let (mut socket, mut reply) = (Served::new(1, 1 << 20).connect(), String::new());
    socket.write_all(b"TOLEOLK1").and_then(|()| socket.read_to_string(&mut reply)).unwrap();
    assert!(reply.starts_with("\x01the two are of different releases"));
}

#[test]
fn only_the_process_that_started_a_host_can_give_it_a_fault() {
    let served = Served::new(2, 1 << 20);
    let mut client = Client::new(&served.path()).unwrap();
    // This process is the host, and so neither its own launcher nor its parent's.
    for child in [std::process::id(), std::os::unix::process::parent_id(), 0, u32::MAX] {
        let verdict = faults::Request { child, fault: DeviceFault::Gone }.ask(&served.connect());
        assert!(verdict.unwrap().unwrap_err().contains("no guest that this process started"));
    }
    let mut socket = served.connect();
    socket.write_all(&[&faults::GREETING[..], &[0xff; 2000]].concat()).unwrap();
    assert!(!socket.read(&mut [0]).is_ok_and(|length| length > 0));

    let mut header = [0; 8];
    client.region_read(0, MMRS, &mut header).unwrap();
    assert_eq!(u64::from_le_bytes(header), toleo_abi::mmr::HEADER);
}
