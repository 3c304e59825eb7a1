//! TCP between the guest and the host's loopback.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::process::Child;
use std::time::Duration;
use std::{fs, thread};

use toleo_guest_tests::{Guest, Home, checkout, toolbox_program};

/// More than the host's sockets hold.
const SENT: u64 = 16 << 20;
/// Leaves that much with the guest's kernel, by `SO_SNDBUFFORCE`, prints a line, and ends.
const FILL: &str = r#"setsockopt $peer, 1, 32, 32 << 20 or die;
    print $peer "s" x (1 << 20) for 1 .. 16; print "\n";"#;

fn listener() -> (TcpListener, u16) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

fn connect(port: u16) -> io::Result<TcpStream> {
    TcpStream::connect((Ipv4Addr::LOCALHOST, port))
}

fn perl(guest: &mut Guest, script: &str) -> Child {
    guest.spawn(["perl", "-MIO::Socket::INET", "-MIO::Select", "-e", &format!("$| = 1; {script}")])
}

/// Waits for the empty line that the guest prints.
fn next_line(child: &mut Child) {
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
}

/// Reads in small steps with pauses, so that each place on the way is the last to hold data.
fn expect_all(mut peer: TcpStream, guest: Guest, mut child: Child) {
    let mut got = 0;
    next_line(&mut child);
    thread::sleep(Duration::from_secs(1));
    while let Ok(step @ 1..) = io::copy(&mut (&mut peer).take(64 << 10), &mut io::sink()) {
        got += step;
        thread::sleep(Duration::from_millis(10));
    }
    guest.wait(child).expect("exited", 0);
    assert_eq!(got, SENT);
}

#[test]
fn what_the_command_sent_reaches_a_slow_reader() {
    let ((server, port), mut guest) = (listener(), Guest::new("--mode off --net"));
    let child = perl(&mut guest, &format!("$peer = IO::Socket::INET->new('host:{port}'); {FILL}"));
    expect_all(server.accept().unwrap().0, guest, child);

    let port = listener().1;
    let mut guest = Guest::new(&format!("--mode off --forward {port}:80"));
    let serve = "$server = IO::Socket::INET->new(LocalPort => 80, Listen => 1); print qq(\\n);";
    let mut child = perl(&mut guest, &format!("{serve} $peer = $server->accept; {FILL}"));
    next_line(&mut child);
    let client = connect(port).unwrap();
    client.shutdown(Shutdown::Write).unwrap();
    expect_all(client, guest, child);
}

#[test]
fn data_that_nobody_reads_fails_the_run() {
    let ((_server, port), mut guest) = (listener(), Guest::new("--mode off --net"));
    let child = perl(&mut guest, &format!("$peer = IO::Socket::INET->new('host:{port}'); {FILL}"));
    let run = guest.wait(child);
    assert!(run.expect("failure", 125).stderr.contains("TCP data that it had sent is lost"));
}

#[test]
fn clients_that_come_at_once_and_before_the_server_are_all_served_in_order() {
    let port = listener().1;
    let mut guest = Guest::new(&format!("--mode off --forward {port}:80"));
    let script = r#"print "\n"; <STDIN>;
        $server = IO::Socket::INET->new(LocalPort => 80, Listen => 500);
        @peers = map { scalar $server->accept } 1 .. 200;
        print { $peers[$_] } $_ for 0 .. $#peers"#;
    let mut child = perl(&mut guest, script);
    next_line(&mut child);
    let clients = Vec::from_iter((0..200).map(|_| connect(port).unwrap()));
    thread::sleep(Duration::from_millis(300));
    child.stdin.take().unwrap().write_all(b"\n").unwrap();
    for (index, client) in clients.iter().enumerate() {
        assert_eq!(io::read_to_string(client).unwrap(), index.to_string());
    }
    guest.wait(child).expect("exited", 0);
    assert!(connect(port).is_err());
}

#[test]
fn the_manuals_redis_example() {
    let page = fs::read_to_string(checkout().join("docs/machine.md")).unwrap();
    let example = page.split("```\n").find(|block| block.contains("redis-benchmark")).unwrap();
    let home = Home::create();
    for name in ["redis-server", "redis-benchmark", "redis-cli"] {
        let words = toolbox_program(name).join("' '");
        home.write(&format!("bin/{name}"), format!("#!/bin/sh\nexec '{words}' \"$@\"\n"));
    }
    let example = example.replace("7000", &listener().1.to_string());
    home.write("example", format!("trap 'kill $!' ERR\n{example}wait $!"));
    let (code, said) =
        home.shell("chmod +x bin/*; PATH=$PWD/bin:$PATH timeout 600 bash -e example");
    assert!(code == 0 && said.matches("10000 requests completed").count() == 2, "{said}");
    assert!(said.contains("50 parallel clients"), "{said}");
}
