//! The loopback interface.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::fd::AsRawFd;

use rustix::net::{AddressFamily, SocketType, socket};

/// The address of the guest's name, as on a Debian host.
pub const OWN_ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 0, 1, 1);
const LINK_LOCAL: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
/// Linux gives it the first index.
const INDEX: i32 = 1;

/// With only 127.0.0.1 and ::1, `getaddrinfo` takes a family to be absent and resolves nothing in
/// it under `AI_ADDRCONFIG`. So each gets a second address, if the kernel has the family.
pub fn bring_up() -> io::Result<()> {
    let mut up = request_for(b"lo");
    up.ifr_ifru.ifru_flags = libc::IFF_UP as i16;
    let mut alias = request_for(b"lo:1");
    let mut sa_data = [0; 14];
    sa_data[2..6].copy_from_slice(&OWN_ADDRESS.octets().map(|byte| byte as libc::c_char));
    alias.ifr_ifru.ifru_addr = libc::sockaddr { sa_family: AddressFamily::INET.as_raw(), sa_data };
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
