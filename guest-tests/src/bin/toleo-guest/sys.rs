//! Raw mappings and system calls.

use std::ffi::CStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::ptr;
use std::sync::atomic::AtomicU64;

use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, MAP_SHARED, c_int, c_void};
use toleo_abi::PAGE_SIZE;

#[track_caller]
fn check(result: c_int) {
    assert!(result >= 0, "{}", io::Error::last_os_error());
}

/// Mapped pages. They are only ever seen as atomics, which stay valid whatever the kernel does.
pub struct Mapping {
    address: usize,
    length: usize,
}

impl Mapping {
    fn map(pages: usize, protection: c_int, flags: c_int, fd: c_int, offset: u64) -> Self {
        let (length, protection) =
            (pages * PAGE_SIZE, protection | libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: The kernel chooses the address, so nothing is mapped over.
        let address =
            unsafe { libc::mmap(ptr::null_mut(), length, protection, flags, fd, offset as i64) };
        assert_ne!(address, MAP_FAILED, "{}", io::Error::last_os_error());
        Self { address: address.expose_provenance(), length }
    }

    pub fn anonymous(pages: usize, flags: c_int) -> Self {
        Self::map(pages, 0, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0)
    }

    pub fn executable() -> Self {
        Self::map(1, libc::PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
    }

    pub fn file(file: &File, offset: u64, pages: usize) -> Self {
        Self::map(pages, 0, MAP_SHARED, file.as_raw_fd(), offset)
    }

    fn pointer(&self, page: usize) -> *mut c_void {
        ptr::with_exposed_provenance_mut(self.address + page * PAGE_SIZE)
    }

    pub fn addresses(&self) -> std::ops::Range<usize> {
        self.address..self.address + self.length
    }

    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: The pages are mapped and aligned for as long as `self` lives.
        unsafe { std::slice::from_raw_parts(self.pointer(0).cast(), self.length / 8) }
    }

    #[track_caller]
    pub fn advise(&self, pages: std::ops::Range<usize>, advice: c_int) {
        assert!(pages.end * PAGE_SIZE <= self.length);
        // SAFETY: The range is this mapping's, and any content is a valid atomic.
        check(unsafe { libc::madvise(self.pointer(pages.start), pages.len() * PAGE_SIZE, advice) });
    }

    /// Moves these pages to where `target` is, which unmaps it.
    pub fn move_over(&mut self, target: Self) {
        assert_eq!(self.length, target.length);
        let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
        // SAFETY: Both ranges are owned here, and nothing borrows them.
        let moved = unsafe {
            libc::mremap(self.pointer(0), self.length, self.length, flags, target.pointer(0))
        };
        assert_ne!(moved, MAP_FAILED);
        self.address = target.address;
        std::mem::forget(target);
    }

    /// Writes `mov eax, value; ret` to a word.
    pub fn write_function(&self, word: usize, value: u32) {
        self.words()[word]
            .store(0xb8 | u64::from(value) << 8 | 0xc3 << 40, std::sync::atomic::Ordering::SeqCst);
    }

    /// Calls a word of an executable mapping, which [`Self::write_function`] has written.
    pub fn call(&self, word: usize) -> u32 {
        // SAFETY: The word is a whole function with this signature.
        unsafe {
            std::mem::transmute::<*mut u64, extern "C" fn() -> u32>(self.words()[word].as_ptr())()
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: The range is this mapping's, and nothing borrows it.
        check(unsafe { libc::munmap(self.pointer(0), self.length) });
    }
}

/// A forked child.
pub struct Child {
    pub pid: u32,
    socket: UnixStream,
}

impl Child {
    /// Forks, and returns when the child has run `first`. It runs `last` in [`Self::finish`].
    ///
    /// The caller must have no other thread.
    pub fn fork<T>(first: impl FnOnce() -> T, last: impl FnOnce(&T)) -> Self {
        let (mut socket, mut theirs) = UnixStream::pair().unwrap();
        // SAFETY: There is no other thread, so the child inherits no lock that is held.
        let pid = unsafe { libc::fork() };
        if pid == 0 {
            drop(socket);
            let state = first();
            theirs.write_all(&[0]).and_then(|()| theirs.read_exact(&mut [0])).unwrap();
            last(&state);
            // The exit frees the state, not a destructor.
            std::process::exit(0);
        }
        drop(theirs);
        socket.read_exact(&mut [0]).expect("the child's first part passes");
        Self { pid: pid.try_into().unwrap(), socket }
    }

    pub fn finish(mut self) {
        self.socket.write_all(&[0]).unwrap();
        let pid = rustix::process::Pid::from_raw(self.pid as i32);
        let (_, status) =
            rustix::process::waitpid(pid, rustix::process::WaitOptions::empty()).unwrap().unwrap();
        assert_eq!(status.exit_status(), Some(0));
    }
}

pub fn swap(device: &CStr, on: bool) {
    // SAFETY: The path is a C string.
    check(unsafe {
        if on { libc::swapon(device.as_ptr(), 0) } else { libc::swapoff(device.as_ptr()) }
    });
}

/// Has the kernel reclaim the pages at these addresses, and read none of them ahead again.
pub fn page_out(addresses: std::ops::Range<usize>) {
    for advice in [libc::MADV_RANDOM, libc::MADV_PAGEOUT] {
        // SAFETY: Neither advice changes what any address holds.
        check(unsafe { libc::madvise(addresses.start as *mut _, addresses.len(), advice) });
    }
}

/// Starts the kernel whose image is standard input, with no initramfs.
pub fn kexec_from_stdin() {
    const NO_INITRAMFS: libc::c_long = 4;
    // SAFETY: The command line has the length that is given, and the kernel only reads it.
    let loaded = unsafe {
        libc::syscall(libc::SYS_kexec_file_load, 0, -1, 1_usize, c"".as_ptr(), NO_INITRAMFS)
    };
    check(loaded as i32);
    rustix::system::reboot(rustix::system::RebootCommand::Kexec).unwrap();
}

/// An ioctl that must fail, whose argument names no memory of ours but itself. Returns the errno.
pub fn failing_ioctl(file: &File, command: u32, mut words: [u64; 3]) -> Option<i32> {
    // SAFETY: No command of the driver writes more than three words here.
    let result = unsafe { libc::ioctl(file.as_raw_fd(), command.into(), words.as_mut_ptr()) };
    io::Error::last_os_error().raw_os_error().filter(|_| result < 0)
}

/// An ioctl as a 32-bit program makes it. Returns its result, or the negated errno.
///
/// `argument` must lie below 4 GiB, and name no memory but its own.
pub fn ioctl_32(file: &File, command: u32, argument: &Mapping) -> i32 {
    const IOCTL: i32 = 54;
    let (address, mut result) = (u32::try_from(argument.address).unwrap(), IOCTL);
    // SAFETY: The driver writes only to the mapping, which is all atomics. `rbx` is put back.
    unsafe {
        std::arch::asm!(
            "xchg {fd:r}, rbx", "int 0x80", "xchg {fd:r}, rbx",
            fd = inout(reg) i64::from(file.as_raw_fd()) => _,
            inout("eax") result, in("ecx") command, in("edx") address,
            out("r8") _, out("r9") _, out("r10") _, out("r11") _,
        );
    }
    result
}
