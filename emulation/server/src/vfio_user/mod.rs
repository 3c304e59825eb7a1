//! Serves a [`Function`] over vfio-user.
//!
//! The `vfio_user` crate's server allocates what a client asks for, can panic on its version and
//! accepts its own connections, so it cannot sit on a socket that several hosts share. The tests
//! use that crate's client as an independent peer.

mod frame;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Mutex;

use rustix::io::Errno;
use toleo_link::fds::MAX_FDS;
use vfio_bindings::bindings::vfio;

use self::frame::{Fields, MAX_TRANSFER, Message, words};
use crate::function::layout::{REGISTER_BAR, SHARED_BAR};
use crate::lock::lock;
use crate::{Function, Region};

const VERSION: u16 = 1;
const DMA_MAP: u16 = 2;
const DMA_UNMAP: u16 = 3;
const DEVICE_GET_INFO: u16 = 4;
const DEVICE_GET_REGION_INFO: u16 = 5;
const DEVICE_GET_IRQ_INFO: u16 = 7;
const DEVICE_SET_IRQS: u16 = 8;
const REGION_READ: u16 = 9;
const REGION_WRITE: u16 = 10;
const DEVICE_RESET: u16 = 13;

type Body = Result<Vec<u8>, Errno>;

/// Answers commands until the client leaves or breaks the framing.
pub(crate) fn serve(socket: &UnixStream, function: &Mutex<Function>) -> io::Result<()> {
    let mut negotiated = false;
    while let Some(mut message) = Message::receive(socket)? {
        let mut function = lock(function);
        let fields = Fields(&message.body);
        let mut maps_shared_bar = false;
        let result = match (message.command, negotiated) {
            (VERSION, false) => version(fields).inspect(|_| negotiated = true),
            (VERSION, true) | (_, false) => Err(Errno::PROTO),
            // Toleo never touches the guest's memory, so it keeps no mapping.
            (DMA_MAP, _) => Ok(Vec::new()),
            (DMA_UNMAP, _) => message.body.get(..24).map(Vec::from).ok_or(Errno::INVAL),
            (DEVICE_GET_INFO, _) => Ok(device_info()),
            (DEVICE_GET_REGION_INFO, _) => region_info(fields, &mut maps_shared_bar),
            (DEVICE_GET_IRQ_INFO, _) => irq_info(fields),
            (DEVICE_SET_IRQS, _) => set_irqs(&function, fields, message.fds.pop()),
            (REGION_READ, _) => region_read(&function, fields),
            (REGION_WRITE, _) => region_write(&mut function, fields),
            (DEVICE_RESET, _) => {
                function.reset();
                Ok(Vec::new())
            }
            _ => Err(Errno::NOTSUP),
        };
        if let Err(errno) = result {
            log::debug!(
                "host {}: command {} failed: {errno}",
                function.host().index(),
                message.command
            );
        }
        let fd = maps_shared_bar.then(|| function.shared_bar().as_fd());
        message.reply(socket, result, fd.as_slice())?;
    }
    Ok(())
}

/// Protocol 0.0. The client's capabilities limit only what a server sends unasked, which is nothing.
fn version(mut fields: Fields<'_>) -> Body {
    if fields.u16()? != 0 {
        return Err(Errno::NOTSUP);
    }
    let capabilities = format!(
        r#"{{"capabilities":{{"max_msg_fds":{MAX_FDS},"max_data_xfer_size":{MAX_TRANSFER}}}}}"#
    );
    Ok([&[0; 4], capabilities.as_bytes(), &[0]].concat())
}

fn device_info() -> Vec<u8> {
    let flags = vfio::VFIO_DEVICE_FLAGS_PCI | vfio::VFIO_DEVICE_FLAGS_RESET;
    words(&[16, flags, vfio::VFIO_PCI_NUM_REGIONS, vfio::VFIO_PCI_NUM_IRQS])
}

fn region(index: u32) -> Option<Region> {
    match index {
        vfio::VFIO_PCI_CONFIG_REGION_INDEX => Some(Region::Config),
        _ if index == u32::from(REGISTER_BAR) => Some(Region::Registers),
        _ if index == u32::from(SHARED_BAR) => Some(Region::Shared),
        _ => None,
    }
}

fn region_info(mut fields: Fields<'_>, maps_shared_bar: &mut bool) -> Body {
    const READ_WRITE: u32 = vfio::VFIO_REGION_INFO_FLAG_READ | vfio::VFIO_REGION_INFO_FLAG_WRITE;
    let (_, _, index) = (fields.u32()?, fields.u32()?, fields.u32()?);
    if index >= vfio::VFIO_PCI_NUM_REGIONS {
        return Err(Errno::INVAL);
    }
    let flags = match region(index) {
        None => 0,
        Some(Region::Shared) => READ_WRITE | vfio::VFIO_REGION_INFO_FLAG_MMAP,
        Some(_) => READ_WRITE,
    };
    *maps_shared_bar = flags & vfio::VFIO_REGION_INFO_FLAG_MMAP != 0;
    Ok(words(&[32, flags, index, 0, region(index).map_or(0, Region::size) as u32, 0, 0, 0]))
}

fn irq_info(mut fields: Fields<'_>) -> Body {
    let (_, _, index) = (fields.u32()?, fields.u32()?, fields.u32()?);
    match index {
        vfio::VFIO_PCI_MSIX_IRQ_INDEX => Ok(words(&[16, vfio::VFIO_IRQ_INFO_EVENTFD, index, 1])),
        ..vfio::VFIO_PCI_NUM_IRQS => Ok(words(&[16, 0, index, 0])),
        _ => Err(Errno::INVAL),
    }
}

fn set_irqs(function: &Function, mut fields: Fields<'_>, eventfd: Option<OwnedFd>) -> Body {
    const ASSIGN: u32 = vfio::VFIO_IRQ_SET_ACTION_TRIGGER | vfio::VFIO_IRQ_SET_DATA_EVENTFD;
    const DISABLE: u32 = vfio::VFIO_IRQ_SET_ACTION_TRIGGER | vfio::VFIO_IRQ_SET_DATA_NONE;
    let (_, flags, index) = (fields.u32()?, fields.u32()?, fields.u32()?);
    let (start, count) = (fields.u32()?, fields.u32()?);
    match (index, flags, start, count) {
        (vfio::VFIO_PCI_MSIX_IRQ_INDEX, ASSIGN, 0, 1) => {
            // Whatever the descriptor is, raising the interrupt must not block.
            if let Some(eventfd) = &eventfd {
                rustix::io::ioctl_fionbio(eventfd, true)?;
            }
            function.host().set_interrupt(eventfd);
        }
        (vfio::VFIO_PCI_MSIX_IRQ_INDEX, DISABLE, _, 0) => function.host().set_interrupt(None),
        (..vfio::VFIO_PCI_NUM_IRQS, DISABLE, _, 0) => {}
        _ => return Err(Errno::INVAL),
    }
    Ok(Vec::new())
}

/// The start of a region access, which its reply repeats.
struct Access<'a> {
    echo: &'a [u8],
    region: Region,
    offset: u64,
    count: usize,
}

impl<'a> Access<'a> {
    fn take(fields: &mut Fields<'a>) -> Result<Self, Errno> {
        let start = fields.0;
        let (offset, index, count) = (fields.u64()?, fields.u32()?, fields.u32()? as usize);
        let region = region(index).filter(|_| count <= MAX_TRANSFER).ok_or(Errno::INVAL)?;
        Ok(Self { echo: &start[..16], region, offset, count })
    }
}

fn region_read(function: &Function, mut fields: Fields<'_>) -> Body {
    let access = Access::take(&mut fields)?;
    let mut data = vec![0; access.count];
    function.read(access.region, access.offset, &mut data).map_err(|_| Errno::INVAL)?;
    Ok([access.echo, &data].concat())
}

fn region_write(function: &mut Function, mut fields: Fields<'_>) -> Body {
    let access = Access::take(&mut fields)?;
    if fields.0.len() != access.count {
        return Err(Errno::INVAL);
    }
    function.write(access.region, access.offset, fields.0).map_err(|_| Errno::INVAL)?;
    Ok(access.echo.to_vec())
}
