//! The loopback interface, and the card on QEMU's user-mode network.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::fd::AsRawFd;

use rustix::net::{AddressFamily, SocketType, socket};

/// The address of the guest's name, as on a Debian host.
pub const OWN_ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 0, 1, 1);
/// Where QEMU's network has the host's loopback, its name server and the guest.
pub const GATEWAY: Ipv4Addr = Ipv4Addr::new(10, 0, 2, 2);
pub const NAME_SERVER: Ipv4Addr = Ipv4Addr::new(10, 0, 2, 3);
pub const CARD_ADDRESS: Ipv4Addr = Ipv4Addr::new(10, 0, 2, 15);
const LINK_LOCAL: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
/// Linux gives it the first index.
const INDEX: i32 = 1;

/// With only 127.0.0.1 and ::1, `getaddrinfo` takes a family to be absent and resolves nothing in
/// it under `AI_ADDRCONFIG`. So each gets a second address, if the kernel has the family.
pub fn bring_up_loopback() -> io::Result<()> {
    let mut up = request_for(b"lo");
    up.ifr_ifru.ifru_flags = libc::IFF_UP as i16;
    let alias = address_for(b"lo:1", OWN_ADDRESS);
    let ifr6_addr = libc::in6_addr { s6_addr: LINK_LOCAL.octets() };
    let link_local = libc::in6_ifreq { ifr6_addr, ifr6_prefixlen: 64, ifr6_ifindex: INDEX };
    // SAFETY: Each request has the type that its ioctl reads in that family.
    unsafe {
        ioctl(AddressFamily::UNIX, libc::SIOCSIFFLAGS, &up)?;
        ioctl(AddressFamily::INET, libc::SIOCSIFADDR, &alias).ok();
        ioctl(AddressFamily::INET6, libc::SIOCSIFADDR, &link_local).ok();
    }
    Ok(())
}

/// Lets every group open the sockets that `ping` uses, as systemd does.
pub fn allow_ping() {
    std::fs::write("/proc/sys/net/ipv4/ping_group_range", format!("0 {}", i32::MAX)).ok();
}

/// Gives the card its address, and makes it the way to all others.
pub fn bring_up_card() -> io::Result<()> {
    let (address, mut up) = (address_for(b"eth0", CARD_ADDRESS), request_for(b"eth0"));
    let mask = address_for(b"eth0", Ipv4Addr::new(255, 255, 255, 0));
    up.ifr_ifru.ifru_flags = (libc::IFF_UP | libc::IFF_MULTICAST) as i16;
    // SAFETY: Zeros are a valid route, with a null pointer for no device.
    let mut route: libc::rtentry = unsafe { std::mem::zeroed() };
    [route.rt_dst, route.rt_genmask] = [socket_address(Ipv4Addr::UNSPECIFIED); 2];
    (route.rt_gateway, route.rt_flags) =
        (socket_address(GATEWAY), libc::RTF_UP | libc::RTF_GATEWAY);
    // SAFETY: Each request has the type that its ioctl reads in that family.
    unsafe {
        ioctl(AddressFamily::INET, libc::SIOCSIFADDR, &address)?;
        ioctl(AddressFamily::INET, libc::SIOCSIFNETMASK, &mask)?;
        ioctl(AddressFamily::INET, libc::SIOCSIFFLAGS, &up)?;
        ioctl(AddressFamily::INET, libc::SIOCADDRT, &route)
    }
}

fn socket_address(address: Ipv4Addr) -> libc::sockaddr {
    let mut sa_data = [0; 14];
    sa_data[2..6].copy_from_slice(&address.octets().map(|byte| byte as libc::c_char));
    libc::sockaddr { sa_family: AddressFamily::INET.as_raw(), sa_data }
}

fn address_for(name: &[u8], address: Ipv4Addr) -> libc::ifreq {
    let mut request = request_for(name);
    request.ifr_ifru.ifru_addr = socket_address(address);
    request
}

fn request_for(name: &[u8]) -> libc::ifreq {
    libc::ifreq {
        ifr_name: std::array::from_fn(|i| name.get(i).map_or(0, |&byte| byte as libc::c_char)),
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_flags: 0 },
    }
}

/// # Safety
///
/// On a socket of `family`, the ioctl `code` must read a `T` and write nothing.
unsafe fn ioctl<T>(family: AddressFamily, code: libc::Ioctl, request: &T) -> io::Result<()> {
    let socket = socket(family, SocketType::DGRAM, None)?;
    // SAFETY: The caller vouches for the type, and the request outlives the call.
    match unsafe { libc::ioctl(socket.as_raw_fd(), code, std::ptr::from_ref(request)) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
